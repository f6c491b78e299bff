"""The tutorials' blocks run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hhobench
from hhobench.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def follow(name, folder):
    """The reader's folder, and the variables of their Python session. A block that names a file is saved."""
    variables = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", ["", *sys.path])  # as at Python's prompt
        for language, text in re.findall(r"```(\w+)\n(.*?)```", (DOCS / name).read_text("utf-8"), re.DOTALL):
            if file := re.match(r"[#%] (\w+\.\w+)\n", text):
                Path(file[1]).write_text(text)
            elif language == "python":
                exec(text, variables)  # noqa: S102
            elif language != "math":
                program, *words = shlex.split(text.replace("\\\n", ""))
                assert program == "hhobench" and main(words) == 0
    return folder, variables


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    return follow("tutorial.md", tmp_path_factory.mktemp("field"))


@pytest.fixture(scope="module")
def upwinded(tmp_path_factory):
    return follow("new-method.md", tmp_path_factory.mktemp("method"))


def test_the_effective_permeability_is_within_the_bounds_of_cardwell_and_parsons(followed):
    folder, variables = followed
    with np.load(folder / "rock.npz") as fields:
        g = fields["g"].reshape(32, 64)
    lines = variables["figure"].axes[0].lines
    assert len(lines) == 2
    for contrast, effective in np.concatenate([line.get_xydata() for line in lines]):
        permeability = contrast**g
        separate_rows = np.mean(1 / np.mean(1 / permeability, axis=1))
        joined_columns = 1 / np.mean(1 / np.mean(permeability, axis=0))
        assert separate_rows * (1 - 1e-6) < effective < joined_columns * (1 + 1e-6)


def test_the_figures_have_the_widths_of_a_page_and_a_column(followed):
    folder, _ = followed
    for name, millimetres in (("iterations.pdf", 175), ("permeability.pdf", 85)):
        points = float(re.search(rb"/MediaBox \[ 0 0 (\S+)", (folder / name).read_bytes())[1])
        assert points / 72 * 25.4 == pytest.approx(millimetres)
    assert (folder / "rock.png").read_bytes().startswith(b"\x89PNG")


def test_upwinding_has_the_orders_of_hho_and_each_multigrid_solves_it(upwinded):
    folder, variables = upwinded
    assert variables["orders"] == pytest.approx({"error_l2": 3, "error_h1": 2}, abs=0.1)
    results = hhobench.open_results(folder / "runs.zarr")
    assert results.used_levels.min() > 1 and results.iterations.max() <= 7
    assert (results.used_smoother == "cell").all()
    assert "additive smoother needs" in results.notes.sel(label="Published levels", eps=1).item()
    # Testing with 1 leaves the source, whatever the solver.
    assert np.allclose(results.boundary_flux.sum("tag"), 1)


def test_the_hot_pipe_has_the_heat_flow_and_the_stresses_of_the_closed_form(tmp_path):
    pytest.importorskip("gmsh")
    _, found = follow("thermal-stress.md", tmp_path)
    assert found["heat"].boundary_flux["outer"] == pytest.approx(
        np.pi / 2 * 45 * 0.02 * 100 / np.log(2), rel=2e-5
    )
    assert (found["hoop"], found["peak"]) == pytest.approx((-220.3e6, 282.2e6), abs=0.05e6)
    assert found["computed"] == pytest.approx(found["hoop"], rel=3e-3)
    assert found["result"].quantities["peak"] == pytest.approx(found["peak"], rel=1e-2)
    assert (tmp_path / "pipe.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize(
    ("tutorial", "table"), [("followed", "tables/rock-iterations.tex"), ("upwinded", "methods.tex")]
)
def test_the_paper_compiles_and_fits(request, tutorial, table):
    folder, _ = request.getfixturevalue(tutorial)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    for _ in range(2):
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    assert r"\begin{table*}" in (folder / table).read_text()
    assert "Overfull" not in log and "undefined" not in log
