"""The table of mesh families. To add one, write its generator and give it a row in `FAMILIES`.

Generators are imported on first use, so that checking a name loads neither NumPy nor numba. Keep those imports
as literal statements: the code hash finds its dependencies by scanning for them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hhobench.mesh.generators.parsing import BoxSyntax, Family, SizeSyntax, grid_counts
from hhobench.mesh.generators.part_names import PartSyntax

if TYPE_CHECKING:
    from hhobench.mesh.mesh import Mesh


@dataclass(frozen=True)
class Generator:
    """How to build a family's meshes, and how to read the text after its name."""

    generate: Callable[[Family], Mesh]
    syntax: SizeSyntax | BoxSyntax | PartSyntax


def _cartesian(family: Family) -> Mesh:
    from hhobench.mesh.generators.structured import cartesian

    return cartesian(family.size, family.dimension)


def _reptile(family: Family) -> Mesh:
    from hhobench.mesh.generators.structured import reptile

    return reptile(family.size)


def _voronoi(family: Family) -> Mesh:
    from hhobench.mesh.generators.structured import voronoi

    return voronoi(family.size)


def _random_voronoi(family: Family) -> Mesh:
    from hhobench.mesh.generators.random_voronoi import random_voronoi

    return random_voronoi(family.size, family.dimension, family.seed)


def _graded(family: Family) -> Mesh:
    from hhobench.mesh.generators.structured import graded

    return graded(family.size, family.dimension)


def _random_tetrahedra(family: Family) -> Mesh:
    from hhobench.mesh.generators.random_tetrahedra import random_tetrahedra

    return random_tetrahedra(family.size, family.seed)


def _box(family: Family) -> Mesh:
    from hhobench.mesh.generators.structured import box

    return box(family.shape, family.lengths)


def _annulus(family: Family) -> Mesh:
    from hhobench.mesh.generators.round import annulus

    return annulus(family.size)


def _ball(family: Family) -> Mesh:
    from hhobench.mesh.generators.round import ball

    return ball(family.size, family.dimension)


def _around_origin(family: Family) -> Mesh:
    from hhobench.mesh.generators.corners import around_origin

    notch = {"lshape": (1, -1), "fichera": (1, 1, 1)}.get(family.name, ())
    return around_origin(family.name, family.size, family.dimension, notch)


def _part(family: Family) -> Mesh:
    from hhobench.mesh.generators.parts import part

    return part(family)


FAMILIES = {
    "cartesian2d": Generator(_cartesian, SizeSyntax(2, 1, 7000, lambda n: grid_counts(n, n))),
    "cartesian3d": Generator(_cartesian, SizeSyntax(3, 1, 360, lambda n: grid_counts(n, n, n))),
    "reptile": Generator(_reptile, SizeSyntax(2, 0, 12, lambda r: (2 * 4**r, 8 * 4**r + 5 * 2**r))),
    "voronoi": Generator(_voronoi, SizeSyntax(2, 1, 7000, lambda n: ((n + 1) ** 2, 3 * n**2 + 6 * n + 4))),
    "random-voronoi2d": Generator(
        _random_voronoi, SizeSyntax(2, 1, 20_000_000, lambda n: (n, 3 * n + 1), seeded=True)
    ),
    "random-voronoi3d": Generator(
        _random_voronoi, SizeSyntax(3, 1, 5_000_000, lambda n: (n, round(7.77 * n)), seeded=True)
    ),
    "graded2d": Generator(_graded, SizeSyntax(2, 1, 7000, lambda n: grid_counts(n, n))),
    "graded3d": Generator(_graded, SizeSyntax(3, 1, 360, lambda n: grid_counts(n, n, n))),
    "random-tetrahedra": Generator(
        _random_tetrahedra, SizeSyntax(3, 1, 190, lambda n: (7 * n**3, 14 * n**3 + 6 * n**2), seeded=True)
    ),
    "disc": Generator(_ball, SizeSyntax(2, 1, 2000, lambda n: (4 * n**2, 6 * n**2 + 2 * n))),
    "annulus": Generator(_annulus, SizeSyntax(2, 1, 1500, lambda n: (8 * n**2, 16 * n**2 + 8 * n))),
    "ball": Generator(_ball, SizeSyntax(3, 1, 120, lambda n: (8 * n**3, 16 * n**3 + 4 * n**2))),
    "lshape": Generator(_around_origin, SizeSyntax(2, 1, 3500, lambda n: (3 * n**2, 6 * n**2 + 4 * n))),
    "quadrants": Generator(_around_origin, SizeSyntax(2, 1, 3500, lambda n: grid_counts(2 * n, 2 * n))),
    "fichera": Generator(_around_origin, SizeSyntax(3, 1, 180, lambda n: (7 * n**3, 21 * n**3 + 12 * n**2))),
    "box": Generator(_box, BoxSyntax()),
    "part": Generator(_part, PartSyntax()),
}
