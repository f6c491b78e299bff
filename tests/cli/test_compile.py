import os
import subprocess
import sys
from pathlib import Path

import pytest

import hhobench
from hhobench.cli import main
from hhobench.cli.samples import samples
from hhobench.equations.table import EQUATIONS
from hhobench.parameters import make_case
from hhobench.solvers.checks import check_case

# It counts the kernels that are loaded too, so that it can fail even with a full cache.
PROGRAM = """
import sys
import hhobench
from hhobench.cli import main
from hhobench.runtime.kernel_cache import KernelCache
dimension, degree, *meshes = sys.argv[1:]
assert main(["compile", "--equation", "diffusion", "--dimension", dimension, "--degree", degree]) == 0
before = KernelCache.requests
for threads in (1, 3):
    for mesh in meshes:
        hhobench.solve(mesh, degree=int(degree), solution="exp(x*y)", threads=threads)
    hhobench.solve(meshes[0], degree=int(degree), diffusion="1e4^sin(700*x*y)", source=1, threads=threads)
print(before, KernelCache.requests - before)
"""
LARGER = {
    "2": ["cartesian2d:150", "voronoi:90", "random-voronoi2d:9000"],
    "3": ["cartesian3d:25", "random-voronoi3d:5000"],
}


@pytest.mark.slow
@pytest.mark.parametrize("degree", ["0", "1"])
@pytest.mark.parametrize("dimension", LARGER)
def test_larger_cases_need_no_kernel_beyond_those_compiled_ahead(dimension, degree):
    environment = os.environ | {"PYTHONPATH": str(Path(hhobench.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, dimension, degree, *LARGER[dimension]],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert done.returncode == 0, done.stderr
    ahead, later = map(int, done.stdout.splitlines()[-1].split())
    assert ahead > 0 and later == 0


def test_each_choice_is_reported_and_one_that_cannot_exist_is_left_out(capsys, monkeypatch):
    monkeypatch.setattr("hhobench.cli.compile.samples", lambda *choice: list(samples(*choice))[:1])
    monkeypatch.setattr("hhobench.cli.samples._CARTESIAN", {2: "cartesian2d:4", 3: "cartesian3d:2"})
    assert main(["compile", "--equation", "diffusion", "--dimension", "3", "--degree", "1,6", "1"]) == 0
    output, errors = capsys.readouterr()
    assert "1/2 diffusion, 3D, degree 1, fast: " in errors and "degree 6, fast: left out" in errors
    assert "for the processor" in output


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_each_equation_has_valid_samples(equation, dimension):
    cases = [check_case(make_case(case)) for case in samples(equation, dimension, 1, "fast")]
    assert {case.equation for case in cases} == {equation}


@pytest.mark.parametrize("parameter", ["velocity", "end_time"])
def test_the_samples_of_diffusion_include_transport_and_steps_in_time(parameter):
    assert any(parameter in case for case in samples("diffusion", 2, 1, "fast"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--dimension 4", "--dimension: dimension must be 2 or 3"),
        ("--degree 1 x", "--degree: degree must be a whole number"),
        ("--equation difusion", "Did you mean 'diffusion'?"),
        ("--dimension 3 --degree 6", "Nothing was compiled"),
    ],
)
def test_a_bad_choice_is_refused(line, words, capsys):
    assert main(["compile", *line.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_cache_that_cannot_be_written_is_refused_before_any_work(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HHOBENCH_CACHE", str(tmp_path / "file"))
    assert main(["compile"]) == 2
    assert f"Cannot keep kernels in {tmp_path}" in capsys.readouterr().err


@pytest.mark.parametrize(("mesh", "degree"), [("cartesian2d:16", 0), ("voronoi:12", 1), ("cartesian3d:4", 2)])
def test_the_second_process_of_a_first_run_compiles_only_kernels_that_the_first_needs(mesh, degree):
    program = f"""
import hhobench
from hhobench.equations.diffusion.first_run import compile_cell_kernels
from hhobench.mesh.load import load_mesh
from hhobench.runtime.kernel_cache import KernelCache
hhobench.solve({mesh!r}, degree={degree})
before = KernelCache.requests
compile_cell_kernels(load_mesh("cartesian2d:2"), {degree})
print(KernelCache.requests - before)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "0\n", done.stderr
