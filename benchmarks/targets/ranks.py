"""One solve on several ranks, against its targets. It needs the extra `mpi`, and Linux for the memory.

    python benchmarks/targets/ranks.py [counts] [shares] [gain] [model] [--cases NAME ...] [--ranks N ...]

Times run from mesh to answer, with its check and its errors, on one thread for each rank, once the kernels are loaded.
A family is generated in that time. A part is meshed before it, and is partitioned in it. Only `gain` is in wall time.
"""

import argparse
import ctypes
import math
import pickle
import re
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hhobench
from hhobench.linalg import border, border_sweeps, halo
from hhobench.multigrid.cycle import Cycle
from hhobench.multigrid.smoothers import border as smoothing
from hhobench.parameters import make_case
from hhobench.runtime import clock, ranks
from hhobench.runtime.launch import run_on_ranks
from hhobench.solvers.on_ranks import solve_on

# For each, a small mesh that loads its kernels, one of a million unknowns at degree 1, and one of twice that.
CASES = {
    "polygons": ("random-voronoi2d:25000", "random-voronoi2d:167000", "random-voronoi2d:334000"),
    "polyhedra": ("random-voronoi3d:3000", "random-voronoi3d:45001", "random-voronoi3d:90002"),
    "tetrahedra": ("part:block:0.6", "part:block:1.45", "part:block:1.83"),
    "hexagons": ("voronoi:170", "voronoi:407", "voronoi:576"),
    "cubes": ("cartesian3d:20", "cartesian3d:48", "box:96x48x48:2x1x1"),
    "slivers": ("random-tetrahedra:12", "random-tetrahedra:29", "random-tetrahedra:37"),
}
# The functions whose work grows with the border.
ON_BORDER = [
    (border_sweeps.BorderRelaxation, ("product", "add_load")),
    (border_sweeps, ("_relax", "pair_matrices")),
    (smoothing, ("border_residual",)),
    (border.Border, ("add", "agree")),
    (halo.Halo, ("__init__", "fetch", "collected", "with_ghost_rows")),
]
PEERS = ("boomeramg",)
# The model's network, which is an ordinary InfiniBand: the seconds for a message, and for each of its bytes.
LATENCY, PER_BYTE = 2e-6, 1e-10


def resident_bytes(name):
    return 1024 * int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def readings():
    """This rank's traffic so far, and its processor time without that of waiting."""
    found = Counter(vars(ranks.traffic))
    found["seconds"] = time.thread_time() - found.pop("waiting_seconds")
    return found


def recording(stack, owner, name, tallies, key):
    """Add each call of a function to the tally that the ``key`` of its first argument names. It must cost little."""
    function, traffic = getattr(owner, name), ranks.traffic

    def add(tally, sign):
        tally["seconds"] += sign * (time.thread_time() - traffic.waiting_seconds)
        tally["messages"] += sign * traffic.messages
        tally["bytes"] += sign * traffic.bytes

    def recorded(*arguments):
        add(tally := tallies[key(arguments[0])], -1)
        value = function(*arguments)
        add(tally, 1)
        return value

    stack.enter_context(patch.object(owner, name, recorded))


def run_rank(small, large, repeats, by_level, timer, world):
    """A process's part: solve on the small mesh, and then measure the large one."""

    def solve(mesh):
        return solve_on(world, make_case({"mesh": mesh, "solver": "multigrid"}), memory_limit="1 TB")

    solve(small)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from here.
    idle, runs = resident_bytes("VmRSS"), []
    for _ in range(repeats):
        tallies = defaultdict(Counter)
        with ExitStack() as stack:
            if by_level:
                recording(stack, Cycle, "__call__", tallies, lambda cycle: cycle.matrix.shape[0])
                for module in (border, border_sweeps, halo):
                    recording(stack, module, "exchange", tallies, lambda _: "sending")
                for owner, names in ON_BORDER:
                    for name in names:
                        recording(stack, owner, name, tallies, lambda _: "border")
            with ranks.using_ranks(world):  # The ranks start together.
                pass
            before, start = readings(), clock.now()
            result = replace(solve(large), solution=None)
            took = dict(readings() - before, wall=clock.now() - start, memory=resident_bytes("VmHWM") - idle)
        parts = {name: tallies.pop(name, None) for name in ("border", "sending")}
        runs.append(took | parts | {"result": result, "levels": dict(tallies)})
    return min(runs, key=lambda run: run[timer]) | {"memory": runs[0]["memory"]}


@cache
def given(mesh):
    return hhobench.load_mesh(mesh) if mesh.startswith("part:") else mesh


@cache
def measure(name, count, repeats=4, size=1, by_level=False, timer="seconds"):
    """Each rank's measurements, from its quickest run."""
    meshes = given(CASES[name][0]), given(CASES[name][size])
    return run_on_ranks(count, partial(run_rank, *meshes, repeats, by_level, timer))


def counts(name, numbers):
    """Iterations. The target is a quarter more than one rank's, plus two, with 5,000 cells or more on each."""
    found = {count: measure(name, count, 1)[0]["result"] for count in (1, *(numbers or (2, 3, 8, 16)))}
    texts = (
        f"{each.iterations} on {count} ({each.error_l2 / found[1].error_l2 - 1:+.0e})"
        for count, each in found.items()
    )
    print(
        f"{name}, {found[1].cells[0]:,} cells: {', '.join(texts)}; in brackets is the change in error_l2",
        flush=True,
    )


def shares(name, numbers):
    """The busiest rank's processor time and memory, times the ranks, over one rank's. The target on 8 is 1.4."""
    (one,) = measure(name, 1)
    print(
        f"{name}, {one['result'].dofs[0]:,} unknowns: {one['seconds']:.2f} s and {one['memory'] / 1e6:.0f} MB "
        f"on one rank, in {one['result'].iterations} iterations",
        flush=True,
    )
    for count in numbers or (8,):
        found = measure(name, count)
        seconds, memory = (
            count * max(each[key] for each in found) / one[key] for key in ("seconds", "memory")
        )
        print(
            f"  on {count}: time {seconds:.2f}, memory {memory:.2f}, {found[0]['result'].iterations} iterations",
            flush=True,
        )


def gain(name, numbers):
    """One rank's wall time over several ranks', whose target on 2 is 1.7. Then the lead in set-up plus solve."""
    for count in numbers or (2,):
        one, many = (measure(name, each, 3, timer="wall")[0] for each in (1, count))
        print(
            f"{name}: {one['wall']:.2f} s on 1 and {many['wall']:.2f} s on {count}, "
            f"a gain of {one['wall'] / many['wall']:.2f}",
            flush=True,
        )
        results = {"ours on 1": one["result"], "ours": many["result"]}
        for peer in PEERS:
            results[peer] = hhobench.solve(given(CASES[name][1]), solver=peer, ranks=count, rtol=1e-8)
        seconds = {key: each.seconds["setup"] + each.seconds["solve"] for key, each in results.items()}
        leads = [seconds[peer] / seconds["ours"] for peer in PEERS if results[peer].status == "converged"]
        texts = ", ".join(f"{key} {each:.2f} s" for key, each in seconds.items())
        print(f"  set-up plus solve: {texts}; a lead of {min(leads, default=math.nan):.2f}", flush=True)


def coarsest_seconds(dimension, count, cycles):
    """Of factorising a level with one cell for each of ``count`` ranks, and of its solves. Each rank does that."""
    with patch.object(clock, "perf_counter", time.thread_time):
        for _ in range(2):
            found = hhobench.solve(
                f"random-voronoi{dimension}d:{count}", degree=0, levels=1, rtol=1e-8, threads=1
            ).seconds
    return found["setup"] + cycles * found["solve"]


def posting_seconds(world):
    """What one more message adds to an exchange. The exchange's own cost is in the two ranks' work."""
    (sent, received), start = np.zeros((2, 14, 100)), time.thread_time()
    for _ in range(1000):
        requests = [world.Irecv(each, 0) for each in received] + [world.Isend(each, 0) for each in sent]
        requests[0].Waitall(requests)
    return (time.thread_time() - start) / 14_000


def model(name, numbers):
    """A model of weak scaling, from two ranks of a million unknowns each. The aim is an efficiency of 80%.

    Their border cuts a square or a cube in half, and the model's pieces are squares or cubes with a border all round.
    Each eightfold growth adds an iteration, and each 2^d-fold one a level that costs what the smallest does.
    """
    (one,), two = (
        measure(name, 1),
        max(measure(name, 2, size=2, by_level=True), key=lambda run: run["seconds"]),
    )
    result, d = two["result"], 2 if name in ("polygons", "hexagons") else 3
    alone = one["seconds"] * result.dofs[0] / 2 / one["result"].dofs[0]
    nested = [two["levels"][size] for size in sorted(two["levels"], reverse=True)]
    levels = [each - below for each, below in zip(nested, [*nested[1:], Counter()], strict=True)]
    print(
        f"{name}: {alone:.2f} s alone, {two['seconds']:.2f} s beside one other rank, "
        f"of which {two['border']['seconds']:.3f} s on the border"
    )
    print(
        f"  {two['exchanges']} exchanges of {two['bytes'] / 1e6:.1f} MB, "
        f"and {two['collectives']} collectives, in {result.iterations} iterations. In the cycles:"
    )
    for size, level in zip(sorted(two["levels"], reverse=True), levels, strict=True):
        print(
            f"  {size:>9,} unknowns: {level['seconds']:.3f} s, "
            f"{level['messages']} messages, {level['bytes'] / 1e3:,.0f} kB"
        )
    # The two cubes of "cubes" meet in one side. Any other cut is a side of the whole mesh.
    sides = 2 * d / (1 if name == "cubes" else 2 ** (1 - 1 / d))
    neighbours, (posting,), start = {2: 6, 3: 14}[d], run_on_ranks(1, posting_seconds), time.thread_time()
    for packed in [pickle.dumps(result.notes)] * 1000:
        pickle.loads(packed)
    unpacking = (time.thread_time() - start) / 1000
    for count in numbers or (64, 1024):
        steps, growth = math.log2(count), 1 + math.log(count / 2, 8) / result.iterations
        added = math.ceil(math.log(count / 2, 2**d))
        messages = growth * neighbours * (two["messages"] + added * levels[-1]["messages"])
        costs = {
            "two ranks' work": two["seconds"],
            "more iterations": (growth - 1) * nested[0]["seconds"] * 1.3,  # with the Krylov method's own part
            "more borders": growth * (sides - 1) * (two["border"]["seconds"] - two["sending"]["seconds"]),
            "more levels": growth * added * levels[-1]["seconds"],
            "the coarsest level": coarsest_seconds(d, count, growth * (result.iterations + 2)),
            "messages": messages * (LATENCY + posting) + growth * two["bytes"] * sides * PER_BYTE,
            # As if all that they bring grew with the ranks, although the sums of a Krylov method do not.
            "collectives": growth * two["collectives"] * 2 * steps * LATENCY
            + two["gathered_bytes"] * count / 2 * PER_BYTE
            + two["gatherings"] * count * unpacking,
        }
        parts = ", ".join(f"{key} {seconds:.2f} s" for key, seconds in costs.items())
        print(f"  on {count:,}: efficiency {alone / sum(costs.values()):.0%} ({parts})", flush=True)


MEASURES = {each.__name__: each for each in (counts, shares, gain, model)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; by default all")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES)[:3])
    parser.add_argument("--ranks", nargs="+", type=int)
    options = parser.parse_args()
    for name in options.cases:
        for chosen in options.measures or MEASURES:
            MEASURES[chosen](name, options.ranks)
