"""Rates, estimates and counts on the `adaptive` pipeline's problems, and on two vector ones. See docs/adaptivity.md.

    python -m benchmarks.targets.adaptive_figures [lshape | quadrants | fichera | solid | flow ...]

Each mesh is solved by the default solver and by the multigrid. Times are by unknown, on one thread:
`microseconds` of the multigrid's set-up and solve, and `whole` of the default's whole call.
"""

import sys
import time
import tomllib
from itertools import count
from pathlib import Path

import numpy as np

import hhobench
from benchmarks.targets.checkerboards import checkerboard
from hhobench.solvers.rounds import bulk_marking

PIPELINE = Path(__file__).parents[2] / "pipelines" / "adaptive.toml"
# By problem: the degrees; the unknowns at which a sequence ends, unless its cells reach `SMALLEST` first; and the
# rounds between two measurements of the error, which at a singularity take longer than the solves.
SEQUENCES = {
    "quadrants": ((2, 1), 200_000, 8),
    "lshape": ((0, 1, 2, 3), 40_000, 2),
    "fichera": ((1,), 100_000, 1),
    "solid": ((1,), 12_000, 16),
    "flow": ((1,), 12_000, 16),
}
SMALLEST = 1e-30


def problem(name):
    """The mesh and the data, from the pipeline or from `checkerboard`."""
    if poisson := {"solid": 0.3, "flow": 0.5}.get(name):
        return checkerboard(100, poisson)
    block = next(
        each for each in tomllib.loads(PIPELINE.read_text())["cases"] if each["mesh"].startswith(name)
    )
    return {
        key: value for key, value in block.items() if key not in ("degree", "refinements", "solver", "preset")
    }


def sequence(name, degree, most, step):
    """For each mesh, a row of figures."""
    data = problem(name) | {"degree": degree, "threads": 1}
    mesh, exact = data.pop("mesh"), {key: data.pop(key) for key in ("solution", "pressure") if key in data}
    given = {"source": 0, "dirichlet": exact["solution"]} if exact else {}
    for index in count():
        began = time.process_time()
        system = hhobench.setup(mesh, **data, **given)
        result, start = system.solve(), time.process_time()
        assert result.status == "converged" and not result.reason, result.reason
        cycled = hhobench.multigrid.build(system, threads=1).solve(system.rhs())
        assert cycled.status == "converged", cycled.reason
        seconds, solution = time.process_time() - start, result.solution
        row = {
            "unknowns": result.dofs[0],
            "smallest": 2 * np.abs(solution.centres).max(axis=1).min(),
            "error": np.nan,
            "estimate": result.error_estimate,
            "default": result.iterations,
            "extra": result.extra_iterations,
            "multigrid": cycled.iterations,
            "microseconds": 1e6 * seconds / result.dofs[0],
            "whole": 1e6 * (start - began) / result.dofs[0],
        }
        is_last = row["unknowns"] >= most or row["smallest"] <= SMALLEST
        if exact and (is_last or index % step == 0):
            row["error"] = hhobench.solve(mesh, **exact, **data).error_energy
        yield row
        if is_last:
            return
        mesh = hhobench.refine(solution.mesh, bulk_marking(solution.indicators, 0.5))


def summary(rows):
    """The rate is fitted over the last decade of unknowns, to the estimate if no solution is known."""
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    unknowns, ratios = columns["unknowns"], columns["estimate"] / columns["error"]
    errors, last = columns["estimate" if np.isnan(ratios[0]) else "error"], unknowns >= unknowns[-1] / 10
    fitted, ratios = last & np.isfinite(errors), ratios[np.isfinite(errors)]
    return {
        "meshes": len(rows),
        "unknowns": unknowns[-1],
        "smallest": columns["smallest"][-1],
        "rate": -np.polyfit(np.log(unknowns[fitted]), np.log(errors[fitted]), 1)[0],
        "least ratio": ratios.min(),
        "largest ratio": ratios.max(),
        **{key: columns[key].max() for key in ("default", "extra", "multigrid")},
        "least microseconds": columns["microseconds"][last].min(),
        "most microseconds": columns["microseconds"][last].max(),
        "least whole": columns["whole"][last].min(),
        "most whole": columns["whole"][last].max(),
    }


def text(figures):
    return ", ".join(f"{key} {value:.3g}" for key, value in figures.items())


if __name__ == "__main__":
    for name in sys.argv[1:] or SEQUENCES:
        degrees, most, step = SEQUENCES[name]
        for degree in degrees:
            rows = []
            for row in sequence(name, degree, most, step):
                rows.append(row)
                print("   ", text(row), file=sys.stderr, flush=True)
            print(f"{name}, k = {degree}: {text(summary(rows))}", flush=True)
