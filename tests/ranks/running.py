"""Solving cases on real ranks. One launch serves many cases, because each process takes seconds to load its kernels."""

import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import hhobench

ROOT = Path(__file__).parents[2]


def on_ranks(cases, folder, timeout=900):
    """For each name's (ranks, keywords), rank 0's result or exception. Its solution is that at the cells' centres."""
    pytest.importorskip("mpi4py")
    if not (launcher := shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")):
        pytest.skip("There is no mpiexec.")
    path, count = folder / "cases.pickle", max(ranks for ranks, _ in cases.values())
    path.write_bytes(pickle.dumps(cases))
    command = [launcher, "-n", str(count), sys.executable, __file__, str(path)]
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    subprocess.run(command, check=True, timeout=timeout, env=os.environ | {"PYTHONPATH": paths})
    return pickle.loads(path.read_bytes())


def _words(result):
    """Those on the solver's error give its size, which depends on the iteration."""
    texts = sorted(each for each in result.notes if "nearly cancel" not in each)
    return result.reason.partition(":")[0], texts


def assert_as_on_one_rank(found, keywords, tolerance=2e-6):
    """Each side is within 1e-6 of the discrete answer. Returns one rank's result."""
    if isinstance(found, Exception):
        raise found
    one = hhobench.solve(threads=1, **{"solver": "multigrid"} | keywords)
    assert (found.status, _words(found)) == ("converged", _words(one))
    assert (found.cells[0], found.dofs[0], found.errors_limited_by) == (
        one.cells[0],
        one.dofs[0],
        one.errors_limited_by,
    )
    assert found.settings | {"levels": 0} == one.settings | {"levels": 0}
    values = one.solution(one.solution.centres, np.arange(one.cells[0]))
    assert np.abs(found.solution - values).max() <= tolerance * np.ptp(values)
    for name in ("boundary_flux", "boundary_force", "quantities"):
        expected = getattr(one, name)
        assert list(getattr(found, name)) == list(expected)
        least = (
            1e-2 * tolerance * max((np.abs(each).max() for each in expected.values()), default=0)
            + 1e-9 * bool(one.error_l2)
            + 1e-14
        )
        for key, value in expected.items():
            assert getattr(found, name)[key] == pytest.approx(value, rel=tolerance, abs=least), key
    for name in ("h", "error_l2", "error_h1", "error_cell", "error_flux", "error_energy", "error_pressure"):
        # Errors against an exact solution are promised to about 0.1%.
        assert (getattr(found, name) or 0) == pytest.approx(getattr(one, name) or 0, rel=1e-3), name
    return one


def _at_centres(communicator, solution):
    from hhobench.runtime.ranks import from_all, using_ranks

    own = None
    if solution is not None:
        solution, cells = pickle.loads(cloudpickle.dumps(solution)), np.arange(solution.mesh.n_cells)
        own = solution.mesh.piece.cells if solution.mesh.piece else cells, solution(solution.centres, cells)
    with using_ranks(communicator):
        cells, values = map(np.concatenate, zip(*filter(None, from_all(own)), strict=True))
    return values[np.argsort(cells)]


def _main(path):
    from mpi4py import MPI

    from hhobench.parameters import make_case
    from hhobench.runtime.ranks import using_ranks
    from hhobench.solvers.on_ranks import solve_on

    world, results = MPI.COMM_WORLD, {}
    for name, (ranks, keywords) in pickle.loads(path.read_bytes()).items():
        with using_ranks(world):  # This waits for the others without spinning.
            pass
        part = world.Split(int(world.rank < ranks))
        if world.rank < ranks:
            try:
                result = solve_on(part, make_case({"solver": "multigrid"} | keywords))
                results[name] = replace(result, solution=_at_centres(part, result.solution))
            except Exception as error:
                results[name] = error
    if world.rank == 0:
        path.write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
