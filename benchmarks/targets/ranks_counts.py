"""Iterations on one rank and on several, with at least 5,000 cells on each, beyond diffusion's default.

Usage: ranks_counts.py [PATTERN [RANKS...]], where the ranks start with 1. It marks a count above a quarter more
plus two. All the cases take about 15 minutes of processor time, and 6 GB.
"""

import re
import sys
from functools import partial

import hhobench
from hhobench.parameters import make_case
from hhobench.runtime.launch import run_on_ranks
from hhobench.runtime.ranks import using_ranks
from hhobench.solvers.on_ranks import solve_on

RANKS = tuple(map(int, sys.argv[2:])) or (1, 2, 3, 8, 16)
CELLS_PER_RANK = 5000
SOLID = {"equation": "elasticity", "dirichlet": {"x == 0": 0}}
PLANE, SPACE = SOLID | {"source": [0, -1]}, SOLID | {"source": [0, 0, -1], "degree": 0}
CAVITY = {"equation": "stokes", "dirichlet": {"top": [1, 0], "default": 0}}
ROUND = {"velocity": ["sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)"], "source": "x", "dirichlet": 0}
PAPER = {"preset": "published", "source": 1}
CASES = {
    "Elasticity, polygons": ("random-voronoi2d:80000", PLANE),
    "Elasticity, triangles": ("part:channel", PLANE | {"dirichlet": 0}),
    "Elasticity, hexahedra": ("cartesian3d:35", SPACE),
    "Elasticity, tetrahedra": ("part:block", SPACE),
    "Elasticity, a bracket": ("part:bracket", SPACE),
    "Stokes, a cavity": ("voronoi:283", CAVITY),
    "Stokes, hexahedra": (
        "cartesian3d:35",
        CAVITY | {"dirichlet": {"top": [1, 0, 0], "default": 0}, "degree": 0},
    ),
    "Navier-Stokes, a cavity": ("cartesian2d:142", CAVITY | {"equation": "navier-stokes", "viscosity": 0.01}),
    "A form": ("voronoi:283", {"equation": "tests.ranks.test_forms:poisson", "source": 1, "dirichlet": 0}),
    "Transport, round and slow": ("voronoi:283", ROUND | {"diffusion": 1e-2}),
    "Transport, straight and fast": ("voronoi:283", ROUND | {"velocity": [1, 0.6], "diffusion": 1e-6}),
    "Transport, round and fast": ("voronoi:283", ROUND | {"diffusion": 1e-6}),
    "The paper's, faces": ("voronoi:283", PAPER),
    "The paper's, vertex stars": ("voronoi:283", PAPER | {"smoother": "vertex"}),
    "The paper's, edge stars": ("cartesian3d:35", PAPER | {"smoother": "edge", "degree": 0}),
}


def counts(cases, world):
    found = {}
    for name, (mesh, keywords) in cases.items():
        case, cells = (
            make_case({"mesh": mesh, "solver": "multigrid", "rtol": 1e-8} | keywords),
            CELLS_PER_RANK,
        )
        for ranks in (each for each in RANKS if each <= world.size):
            with using_ranks(world):  # This waits for the others without spinning.
                pass
            if ranks * CELLS_PER_RANK > (cells := world.bcast(cells)):
                break
            part = world.Split(int(world.rank < ranks))
            if world.rank < ranks:
                result = solve_on(part, case)
                is_good = (result.status, result.ranks) == ("converged", ranks)
                found[name, ranks], cells = result.iterations if is_good else None, result.cells[0]
                found[name, "cells"] = cells
    return found


def main():
    cases = {name: each for name, each in CASES.items() if re.search("".join(sys.argv[1:2]), name)}
    meshes = {name: hhobench.load_mesh(mesh) for name, (mesh, _) in cases.items() if mesh.startswith("part:")}
    cases |= {name: (mesh, cases[name][1]) for name, mesh in meshes.items()}
    found = run_on_ranks(max(RANKS), partial(counts, cases))[0]
    print("| Problem | Cells |", " | ".join(map(str, RANKS)), "|")
    for name in cases:
        bound = 1.25 * (found[name, 1] or 0) + 2
        row = [found.get((name, ranks), "") for ranks in RANKS]
        texts = [
            "failed" if each is None else f"{each}{' (!)' * bool(each and each > bound)}" for each in row
        ]
        print(f"| {name} | {found[name, 'cells']:,} |", " | ".join(texts), "|")


if __name__ == "__main__":
    main()
