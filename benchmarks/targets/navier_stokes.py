"""The figures of docs/navier-stokes.md. Times are the processor's, on one thread.

python benchmarks/targets/navier_stokes.py counts      # steps and iterations at Re = 100, as the mesh grows
python benchmarks/targets/navier_stokes.py limits      # where the multigrid stops working
python benchmarks/targets/navier_stokes.py orders      # Kovasznay's flow
python benchmarks/targets/navier_stokes.py speed [N]   # one Newton step on cartesian3d:N, against PARDISO
"""

import math
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import hhobench
from hhobench.runtime.threads import using_threads
from hhobench.solvers import newton
from hhobench.solvers.solver import Solver
from hhobench.solvers.system_solver import SystemSolver


def cavity(mesh: str, degree: int, reynolds: float) -> Solver:
    lid = {"top": [1, 0, 0] if "3d" in mesh else [1, 0], "default": 0}
    flow = {"equation": "navier-stokes", "viscosity": 1 / reynolds, "dirichlet": lid}
    return hhobench.setup(mesh, degree=degree, solver="multigrid", threads=1, **flow)


def report(mesh: str, degree: int, reynolds: float) -> None:
    solver = cavity(mesh, degree, reynolds)
    result, counts = solver.solve(), [step.iterations for step in solver._system.steps]
    print(
        f"{mesh}, k = {degree}, Re = {reynolds}: {result.dofs[0]:,} unknowns, {result.status}, {counts}",
        flush=True,
    )


def counts() -> None:
    for mesh in (
        "voronoi:16",
        "voronoi:64",
        "cartesian2d:160",
        "random-voronoi2d:4000",
        "cartesian3d:6",
        "cartesian3d:12",
    ):
        report(mesh, 1, 100)
    report("voronoi:64", 0, 100)
    report("voronoi:32", 3, 100)


def limits() -> None:
    for mesh, numbers in {"cartesian2d:32": (400, 1000, 2000), "cartesian2d:64": (400, 1000, 2000)}.items():
        for reynolds in numbers:
            report(mesh, 1, reynolds)


def orders() -> None:
    rate = 20 - math.sqrt(400 + 4 * math.pi**2)
    velocity = [f"1 - exp({rate}*x)*cos(2*pi*y)", f"{rate}/(2*pi)*exp({rate}*x)*sin(2*pi*y)"]
    flow = {
        "equation": "navier-stokes",
        "viscosity": 1 / 40,
        "solution": velocity,
        "pressure": f"-exp(2*{rate}*x)/2",
    }
    for degree in range(3):
        coarse, fine = (
            hhobench.solve(f"cartesian2d:{n}", degree=degree, threads=1, **flow) for n in (128, 256)
        )
        names = ("error_l2", "error_h1", "error_pressure")
        print(
            degree,
            *(f"{name} {math.log2(getattr(coarse, name) / getattr(fine, name)):.2f}" for name in names),
        )


def speed(size: str = "23") -> None:
    """The Jacobian about Stokes flow, solved to 1e-8 by each. PARDISO would take as long again in every step."""
    for n in (4, int(size)):  # The first loads the kernels.
        solver, seconds = (
            cavity(f"cartesian3d:{n}", 1, 100),
            dict.fromkeys(("assemble", "setup", "solve"), 0.0),
        )
        run, stokes = newton._Run(solver._system, solver._load, {}, seconds), solver._finest
        flow = run._flow(stokes, solver._load, solver._multigrid.solve(solver.rhs()).solution)
        times = [time.process_time()]
        point = run._point(flow, True)
        times.append(time.process_time())
        load = replace(point.load, rhs=run._null_space.project(point.load.rhs))
        with ExitStack() as stack:
            ours = run._system(point).iterate(load, seconds, stack)[1]
            times.append(time.process_time())
            run.multigrid, spent = None, {}
            peer = SystemSolver(replace(solver._case, solver="pardiso"), solver._mesh, point.grid, None)
            start = time.perf_counter()
            theirs = peer.iterate(load, spent, stack)[1]
            share = (time.process_time() - times[2]) / (
                time.perf_counter() - start
            )  # of a core, on a busy machine
    assembly, cycle, pardiso = times[1] - times[0], times[2] - times[1], share * sum(spent.values())
    print(f"{point.grid.operator.matrix.shape[0]:,} unknowns. Assembly takes {assembly:.1f} s.")
    print(f"multigrid: {cycle:.1f} s, {ours.iterations} iterations, {ours.status}")
    print(f"PARDISO: {pardiso:.1f} s, {theirs.status}. Ratio {pardiso / cycle:.1f}.")
    print(f"With the assembly, the ratio is {(pardiso + assembly) / (cycle + assembly):.1f}.")


if __name__ == "__main__":
    with using_threads(1):
        {"counts": counts, "limits": limits, "orders": orders, "speed": speed}[sys.argv[1]](*sys.argv[2:])
