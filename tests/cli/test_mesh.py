import re
from dataclasses import replace

import numpy as np
import pytest

import hhobench
from hhobench.cli import main
from hhobench.report.terminal.mesh_summary import mesh_summary
from tests.support import finest_of


def rows(text):
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]


def test_sizes_tags_and_levels(capsys, tmp_path):
    picture = tmp_path / "levels.PNG"
    assert (
        main(["mesh", "cartesian2d:8", "--agglomeration", "blocks", "--levels", "2", "--plot", str(picture)])
        == 0
    )
    printed = rows(capsys.readouterr().out)
    assert ["faces", "144: 32 on the boundary"] in printed
    assert ["left", "faces", "8", "8"] in printed
    assert printed[-2] == ["1", "64", "144", "0%", "4.0", "4", "0.177", "0.177", "1", "1"]
    assert printed[-1][:3] + printed[-1][-4:] == ["2", "16", "4.0", "0.354", "0.354", "1", "1"]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_levels_are_those_of_a_solve(capsys):
    assert main(["mesh", "voronoi:24", "--diffusion", "1 + 9*(x > 0.4)"]) == 0
    levels = rows(capsys.readouterr().out.split("\n\n")[3])[2:]
    assert (
        tuple(int(row[1]) for row in levels)
        == hhobench.solve("voronoi:24", diffusion="1 + 9*(x > 0.4)").cells
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_the_levels_follow_the_degree(capsys, degree):
    assert main(["mesh", "cartesian2d:144", "--degree", str(degree)]) == 0
    shown = [int(row[1].replace(",", "")) for row in rows(capsys.readouterr().out.split("\n\n")[3])[2:]]
    assert shown == hhobench.setup("cartesian2d:144", degree=degree)._levels.cells
    assert round(shown[0] / shown[1]) == {1: 8, 2: 4}[degree]


def test_cell_arrays_are_listed_and_can_be_the_coefficient(capsys, tmp_path):
    path, permeability = tmp_path / "rock.vtk", np.where(np.arange(24 * 24) % 24 < 9, 1e-4, 2.0)
    path.write_text(
        "# vtk DataFile Version 3.0\nrock\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 25 25 1\nCELL_DATA 576\n"
        f"SCALARS perm double\nLOOKUP_TABLE default\n{' '.join(map(str, permeability))}\n"
    )

    def printed(*words):
        assert main(["mesh", str(path), "--levels", "3", *words]) == 0
        return rows(capsys.readouterr().out)

    by_name = printed("--diffusion", "perm")
    assert ["perm", "1", "0.0001", "2", "576"] in by_name
    assert (
        by_name == printed("--diffusion", "1e-4 + (k - 1e-4)*(x > 9)", "--constants", "{k = 2}") != printed()
    )


def test_repairs_named_groups_and_stretched_cells():
    mesh = hhobench.load_mesh("cartesian3d:2")
    tags = {"steel": np.arange(3), "4": np.arange(3)}
    mesh = replace(mesh, points=mesh.points * [1, 1, 5], cell_tags=tags, repairs=("Turned \x1b2 cells.",))
    printed = rows(mesh_summary(mesh, [finest_of(mesh)[0]]))
    assert ["volume", "5"] in printed
    assert ["steel = 4", "cells", "3"] in printed
    assert ["- Turned 2 cells."] in printed
    assert printed[-1][-2:] == ["5", "5"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["cartesian2d:4", "--plot", "a.txt"], "must end in .png"),
        (["cartesian2d:4", "--plot", "nowhere/a.png"], "does not exist"),
        (["cartesian2d:4", "--levels", "9"], "more than this mesh allows"),
        (["cartesian2d:4", "--agglomeration", "block"], "Did you mean 'blocks'"),
        (["absent.msh"], "absent.msh"),
    ],
)
def test_bad_input(words, cause, capsys):
    assert main(["mesh", *words]) == 2
    assert cause in capsys.readouterr().err


def test_curved_faces_are_counted_and_measured(capsys):
    assert main(["mesh", "disc:8"]) == 0
    printed = rows(capsys.readouterr().out)
    assert ["faces", "400: 32 on the boundary, 32 curved, of order 6"] in printed
    assert ["area", "3.14159265"] in printed
