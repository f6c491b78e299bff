import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import spsolve

import hhobench
from hhobench.cli import main
from hhobench.parameters import PARAMETERS
from hhobench.report.plots.api import KINDS


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported_by(*words):
    program = (
        "import atexit, sys; from hhobench.cli import main; "
        "atexit.register(lambda: print(*sys.modules)); main(sys.argv[1:])"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(hhobench.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", program, *words], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("words", [["--help"], ["solve", "--help"], ["run", "--help"]])
def test_help_imports_nothing_heavy(words):
    assert not imported_by(*words) & {"numpy", "numba", "dask", "rich"}


def test_solve_imports_no_sweep_or_report_library():
    imported = imported_by("solve", "cartesian2d:4")
    assert "numba" in imported and not imported & {"dask", "distributed", "zarr", "xarray", "matplotlib"}


def test_each_parameter_is_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    words = capsys.readouterr().out.split()
    assert all(f"--{name.replace('_', '-')}" in words for name in PARAMETERS if name != "mesh")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("slove voronoi:4", "Did you mean 'solve'?"),
        ("solve", "required: mesh"),
        ("solve voronoi:4 --degre 1", "Did you mean '--degree'?"),
        ("solve voronoi:4 --max_iterations=1", "Did you mean '--max-iterations'?"),
        ("solve voronoi:4 --degree -1", "--degree: degree must be a whole number"),
        ("solve voronoi:4 --smoother vertx", "--smoother: Unknown smoother 'vertx'. Did you mean 'vertex'?"),
        ("solve voronoi:4 --smoother edge", "needs a 3D mesh"),
        ("solve voronoi:4 --threads 0", "--threads must be"),
        ("solve voronoi:4 --diffusion {a:1}", "neither JSON nor inline TOML"),
        ("solve voronoi:4 --output absent/u.vtu", "does not exist"),
        ("solve voronoi:4 --export-system a.mat", "does not end in .npz"),
        ("run quik", "Did you mean 'quick'?"),
        ("run quick --workers 0", "workers must be"),
        ("run quick --scheduler absent.json", "neither a file nor an address"),
        ("run quick --scheduler 127.0.0.1:1 --workers 2", "only one"),
        ("run quick --store ftp://me:secret@127.0.0.1/a", "not ftp://"),
        ("run quick s3://me:secret@bucket/a?token=secret", "unrecognized arguments: s3://bucket/a"),
        ("status absent.zarr", "no store at"),
    ],
)
def test_bad_input_gives_one_message_and_does_nothing(line, words, capsys, tmp_path):
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert words in err and err.count("\n") == 1 and "secret" not in err
    assert not out and not list(tmp_path.iterdir())


def test_json_has_the_result_and_the_exit_code_follows_it(capsys):
    words = ["solve", "cartesian2d:8", "--levels", "2", "--json", "--solution", "-x^2*y", "--threads", "1"]
    assert main(words) == 0
    printed = json.loads(capsys.readouterr().out)
    expected = hhobench.solve("cartesian2d:8", levels=2, solution="-x^2*y", threads=1).to_dict()
    assert (printed.pop("extra_seconds") > 0) == (expected.pop("extra_seconds") > 0)
    assert printed.pop("seconds").keys() == expected.pop("seconds").keys() and printed == expected
    assert main(["solve", "cartesian2d:8", "--levels", "2", "--max-iterations", "1"]) == 1
    assert "not converged" in capsys.readouterr().out


@pytest.mark.parametrize("table", ['{"x < 0.01": 1}', '{"x < 0.01" = 1}'])
def test_tensors_and_tables_as_flags_reach_the_exported_system(table):
    flags = [
        "--diffusion",
        "[[1, 0], [0, 5]]",
        "--neumann",
        table,
        "--source",
        "1",
        "--export-system",
        "a.npz",
    ]
    assert main(["solve", "cartesian2d:4", *flags]) == 0
    solver = hhobench.setup("cartesian2d:4", diffusion=[[1, 0], [0, 5]], neumann={"x < 0.01": 1}, source="1")
    exported = spsolve(scipy.sparse.load_npz("a.npz"), np.load("a.npz")["rhs"])
    np.testing.assert_allclose(exported, spsolve(solver.matrix(), solver.rhs()))
    np.testing.assert_allclose(np.load("a.npz")["solution"], exported, atol=1e-7)


def test_the_help_of_plot_names_every_kind(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with suppress(SystemExit):
        main(["plot", "--help"])
    (line,) = [line for line in capsys.readouterr().out.splitlines() if line.lstrip().startswith("--kind")]
    assert [kind for kind in KINDS if kind not in line] == []
