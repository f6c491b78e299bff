"""The figures of docs/transport.md, on one thread: the lead over the best peer, or the counts on large meshes.

python benchmarks/targets/transport.py [--peers NAME...]
python benchmarks/targets/transport.py --counts MESH... [--flows NAME...] [--peclet NUMBER...]
"""

import argparse
import math
import statistics

import hhobench
from hhobench.errors import NotApplicable
from hhobench.linalg.stopping import Tolerance, relative_residual
from hhobench.parameters import Case
from hhobench.runtime.threads import using_threads
from hhobench.solvers.peer_solve import prepared_peer

VORTEX = "sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"
FLOWS = {
    2: {"straight": [1, 0.6], "vortex": VORTEX},
    3: {
        "straight": [1, 0.6, 0.3],
        "vortex": [*VORTEX, 0],
        "tumbling": [
            "sin(pi*x)*(cos(pi*y) - 0.6*cos(pi*z))",
            "sin(pi*y)*(0.3*cos(pi*z) - cos(pi*x))",
            "sin(pi*z)*(0.6*cos(pi*x) - 0.3*cos(pi*y))",
        ],
    },
}
DATA = {"source": "exp(-30*((x - 0.3)^2 + (y - 0.6)^2))", "dirichlet": "x*(1 + y)", "max_iterations": 100}
MESHES = "cartesian2d:200", "cartesian3d:20"


def cases(meshes, flows, peclets):
    """Where diffusion leads, the flow's shape does not matter, so only the first is taken."""
    for name in meshes:
        mesh = hhobench.load_mesh(name)
        chosen = [flow for flow in FLOWS[mesh.dimension] if flow in flows]
        for flow in chosen:
            for peclet in (each for each in peclets if each > 1 or flow == chosen[0]):
                problem = {"velocity": FLOWS[mesh.dimension][flow], "diffusion": 1 / peclet}
                yield name, flow, peclet, hhobench.setup(mesh, threads=1, **problem, **DATA)


def peer_seconds(peer, solver):
    """Set-up plus solve, on the system that is already assembled. Infinite if it does not converge."""
    case, rhs = Case(solver=peer, max_iterations=DATA["max_iterations"]), solver.rhs()
    try:
        with (
            using_threads(1),
            prepared_peer(case, solver._mesh, solver._finest, rhs, Tolerance(1e-8)) as (_, solve),
        ):
            answer = solve(rhs, 1e-8)
    except (NotApplicable, RuntimeError):
        return math.inf
    has_converged = relative_residual(solver._finest.operator.system, rhs, answer.solution, None) < 1.01e-8
    return answer.setup_seconds + answer.solve_seconds if has_converged else math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", nargs="+", metavar="MESH")
    parser.add_argument("--meshes", nargs="+", default=MESHES)
    parser.add_argument("--flows", nargs="+", default=["straight", "vortex"])
    parser.add_argument("--peclet", nargs="+", type=float, default=[1, 1e3, 1e6])
    parser.add_argument("--peers", nargs="+", default=["pardiso", "boomeramg"])
    given, leads, factorised = parser.parse_args(), [], {}
    for mesh, flow, peclet, solver in cases(given.counts or given.meshes, given.flows, given.peclet):
        result = solver.solve()
        ours = result.seconds["setup"] + result.seconds["solve"]
        line = (
            f"{mesh} {flow} Pe={peclet:g}: {result.dofs[0]:,} unknowns, {result.status}, {result.iterations} "
            f"iterations on {len(result.dofs)} levels, {ours:.2f} s"
        )
        if not given.counts:
            # An LU factorisation takes the same time for every flow.
            times = {peer: factorised.get((mesh, peer)) or peer_seconds(peer, solver) for peer in given.peers}
            factorised |= {
                (mesh, peer): times[peer] for peer in ("pardiso", "scipy", "direct") if peer in times
            }
            leads.append(min(times.values()) / ours)
            line += (
                "".join(f", {peer} {seconds:.2f}" for peer, seconds in times.items())
                + f": lead {leads[-1]:.1f}"
            )
        print(line, flush=True)
    if leads:
        print(f"Lead: geometric mean {statistics.geometric_mean(leads):.2f}, least {min(leads):.2f}")


if __name__ == "__main__":
    main()
