"""The figures of docs/time.md: python benchmarks/targets/time_steps.py [cost] [counts] [orders]"""

import sys
from itertools import product

import numpy as np

import hhobench

SCHEMES = ("bdf1", "bdf2", "sdirk3")
# A body at room temperature, heated inside and through one wall, and cooled through another.
HEATED = {
    "initial": 293.15,
    "source": 10,
    "dirichlet": {"left": 303.15},
    "robin": {"right": {"coefficient": 5, "ambient": 293.15}},
    "neumann": 0,
    "solver": "multigrid",
    "threads": 1,
}
PROBE = {2: [0.3, 0.4], 3: [0.3, 0.4, 0.5]}


def cost() -> None:
    print("A step over its linear solve, with constant data. The target is at most 2.")
    print(f"{'mesh':24} k {'step':>6} {'unknowns':>9} {'ms':>7} {'iterations':>10} {'ratio':>6}")
    cases = [("cartesian2d:256", 0), ("cartesian2d:200", 1), ("voronoi:100", 2), ("cartesian3d:20", 1)]
    for (mesh, degree), step in product(cases, (1e-7, 1e-3)):
        asked = {"probe": PROBE[3 if "3d" in mesh else 2], "average": "mean"}
        result = hhobench.solve(
            mesh, degree=degree, end_time=30 * step, time_steps=30, quantities=asked, **HEATED
        )
        solving, whole = result.seconds["solve"], result.seconds["solve"] + result.seconds["recover"]
        size, mean = result.dofs[0], np.mean(result.history["iterations"][1:])
        print(
            f"{mesh:24} {degree} {step:6.0e} {size:9,} {whole / 0.03:7.1f} {mean:10.1f} {whole / solving:6.2f}"
        )


def counts() -> None:
    steps = (1e-12, 1e-6, 1e-4, 1e-2, 1, 1e6)
    print("The most iterations of a solve, and the extra ones in four steps. The target is at most 12.")
    print(f"{'mesh':24} k", *(f"{step:>8.0e}" for step in steps))
    cases = [("cartesian2d:128", 0), ("voronoi:64", 1), ("random-voronoi2d:4000", 1), ("voronoi:40", 3)]
    for mesh, degree in [*cases, ("cartesian3d:12", 1), ("random-voronoi3d:1000", 1)]:
        found = [
            hhobench.solve(mesh, degree=degree, end_time=4 * step, time_steps=4, **HEATED) for step in steps
        ]
        print(f"{mesh:24} {degree}", *(f"{each.iterations:4} +{each.extra_iterations:<2}" for each in found))


def orders() -> None:
    print("Orders in time of error_l2, from 10 to 160 steps, with Dirichlet data that depend on t.")
    for scheme in SCHEMES:
        given = {
            "solution": "(1 + x*x*y + y)*cos(3*t + 1)",
            "end_time": 1,
            "capacity": 10,
            "time_scheme": scheme,
        }
        errors = [
            hhobench.solve("voronoi:4", degree=2, time_steps=count, threads=1, **given).error_l2
            for count in (10, 20, 40, 80, 160)
        ]
        print(f"{scheme:7}", *(f"{each:.2f}" for each in -np.diff(np.log2(errors))), f"{errors[-1]:.1e}")


if __name__ == "__main__":
    for part in (cost, counts, orders):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
