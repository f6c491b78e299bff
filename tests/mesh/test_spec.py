import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest

from hhobench.errors import InputError
from hhobench.mesh.spec import mesh_files, parse_family
from hhobench.store.keys import hashed_sources


@pytest.mark.parametrize(
    ("text", "canonical", "cells"),
    [
        (" Cartesian2D : 016 ", "cartesian2d:16", 256),
        ("REPTILE:0", "reptile:0", 2),
        ("random_voronoi3d:4,000:0", "random-voronoi3d:4000", 4000),
        ("Box: 60 X 220 : 1.2e3 x 2200.0", "box:60x220:1200x2200", 13200),
        ("box:1x2x3:1x1e-9x0.5", "box:1x2x3:1x1e-09x0.5", 6),
        ("random-voronoi2d:10:7", "random-voronoi2d:10:7", 10),
    ],
)
def test_spellings_of_a_family(text, canonical, cells):
    family = parse_family(text)
    assert (family.text, family.n_cells) == (canonical, cells)


@pytest.mark.parametrize(
    "text", ["plate.msh", "run:2.VTU", r"C:\meshes\a.foo", "voronoi:3/a.typ2", "notes.txt", "box"]
)
def test_files_are_not_families(text):
    assert parse_family(text) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cartesain2d:4", "Did you mean 'cartesian2d'"),
        ("cartesian3d:100000", "limit of 360"),
        ("reptile:" + "9" * 5000, "limit of 12"),
        *[
            (f"voronoi{size}", "whole number")
            for size in ("", ":", ":0", ":-3", ":2.5", ":1,5", ":4:1", ":9^9^9^9")
        ],
        ("random-voronoi2d:4:x", "seed"),
        *[(f"box:{rest}", "two or three axes") for rest in ("", "4", "4x4", "4x4:1", "4x0:1x1", "4x4:1xa")],
        *[(f"box:4x4:1x{length}", "lengths in") for length in ("0", "-1", "nan", "1e999")],
        ("box:9999x9999x9:1x1x1", "the limit is 50,000,000"),
        (" ", "empty"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_families(text, message):
    with pytest.raises(InputError, match=message):
        parse_family(text)


def test_all_the_files_of_a_mesh_are_found(tmp_path):
    for name in ("cube.1.NODE", "cube.1.ele", "lone.ele", "a.h5", "a.mhs"):
        (tmp_path / name).touch()
    (tmp_path / "a.xdmf").write_text('<DataItem Format="HDF">a.h5:/data0</DataItem>')
    pair = mesh_files(tmp_path / "cube.1.ele")
    assert [file.name.lower() for file in pair] == ["cube.1.node", "cube.1.ele"]
    assert mesh_files(pair[0]) == pair
    assert mesh_files(tmp_path / "a.xdmf") == [tmp_path / "a.xdmf", tmp_path / "a.h5"]
    for name, message in {
        "lone.ele": "needs",
        "a.mhs": "suffix",
        "b.msh": "not exist",
        ".": "folder",
    }.items():
        with pytest.raises(InputError, match=message):
            mesh_files(tmp_path / name)


def test_checking_a_specification_imports_no_numpy():
    code = "import sys, hhobench.mesh.spec; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("package", ["generators", "readers"])
def test_the_code_hash_covers_what_the_tables_load_lazily(package):
    modules = pkgutil.iter_modules(import_module(f"hhobench.mesh.{package}").__path__)
    expected = {f"hhobench.mesh.{package}.{module.name}" for module in modules}
    expected.discard("hhobench.mesh.generators.pieces")  # It makes no stored mesh.
    assert expected <= set(hashed_sources("hhobench.mesh.load"))
