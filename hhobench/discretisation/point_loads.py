"""Point sources as loads on the cells. A source of strength Q at x gives each cell polynomial φ the load Q φ(x).

That conserves Q exactly, and for a force its torque too. Cells that meet at x share Q in proportion to their angle
there times their coefficient, as the exact solution's flux does. So a weak material gets no more than it carries.
"""

from collections.abc import Sequence
from functools import cache
from itertools import permutations, product

import numpy as np

from hhobench.discretisation.monomials import exponents
from hhobench.errors import InputError, about_parameter
from hhobench.geometry.level import Level
from hhobench.geometry.locate import locate_once, locate_points
from hhobench.geometry.periodic import nearby_shifts
from hhobench.mesh.messages import point_text
from hhobench.problem.fields import Field
from hhobench.problem.point_sources import PointLoads, PointSource
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import greatest, sums_by, total

_REACH = 1e-4  # A source touches the cells within this share of its own cell's thickness.


@cache
def _directions(d: int) -> Floats:
    """Evenly spread unit vectors, with all the symmetries of a cube, and none on a plane of those."""
    if d == 2:
        angles = (np.arange(96) + 0.5) * np.pi / 48
        return np.column_stack([np.cos(angles), np.sin(angles)])
    seeds = np.array([(0.3, 0.1, 1), (0.6, 0.15, 1), (0.88, 0.25, 1), (0.75, 0.55, 1)])
    vectors = np.concatenate([seeds[:, order] for order in permutations(range(3))])
    vectors = (vectors[:, None] * np.array(list(product((-1, 1), repeat=3)))).reshape(-1, 3)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def locate_sources(level: Level, sources: Sequence[PointSource], strengths: Floats) -> PointLoads | None:
    """``strengths`` is (cells, 3, 3), as the equation's."""
    if not sources:
        return None
    d, count = level.dimension, len(sources)
    with about_parameter("point_sources"):
        points = np.array([source.position for source in sources])
        homes = locate_once(level, points)
        for index in np.flatnonzero(greatest(homes) < 0)[:1]:
            raise InputError(f"{sources[index].name}, at {point_text(points[index])}, is outside the mesh.")
        is_home = homes >= 0
        values = np.zeros((count, len(sources[0].value)))
        for at in np.flatnonzero(is_home).tolist():
            field = Field([f"{sources[at].name}.value"], [sources[at].value], None)
            values[at] = field(points[at, :, None], level.mesh_cells[homes[at, None]])[:, 0]
    # Points on a small sphere measure the angles, whatever the shape of the cells.
    radii = total(is_home * _REACH / np.linalg.norm(level.frames[homes, :d, :d], axis=(1, 2)))
    around = points[:, None] + radii[:, None, None] * _directions(d)
    cells = locate_once(level, around.reshape(-1, d)).reshape(count, -1).astype(np.int64)
    # What leaves through a periodic face comes back in on the other side.
    shifts, leaving = nearby_shifts(level), (cells < 0).any(axis=1)
    cells = np.pad(cells[:, None], ((0, 0), (0, len(shifts) - 1), (0, 0)), constant_values=-1)
    if len(shifts) > 1 and leaving.any():
        beyond = around[leaving, None] + shifts[1:, None]
        cells[leaving, 1:] = locate_points(level, beyond.reshape(-1, d)).reshape(beyond.shape[:-1])
    missed = (greatest(cells.max(axis=(1, 2))) < 0) & is_home
    cells[missed, 0, 0] = homes[missed]
    sides = np.column_stack([*np.nonzero(cells >= 0)[:2], cells[cells >= 0]])
    found, angles = np.unique(sides, axis=0, return_counts=True)
    owners, images, touched = found.T
    weights = angles * np.exp(np.linalg.slogdet(strengths[touched, :d, :d])[1] / d)
    shares = weights / sums_by(owners, weights, count)[owners]
    return PointLoads(touched, points[owners] + shifts[images], total(values)[owners] * shares[:, None])


def add_point_moments(level: Level, degree: int, loads: PointLoads | None, moments: Floats) -> None:
    """Add to ``moments`` (cells, components, monomials), those of the monomials up to this degree."""
    if loads is not None:
        d = level.dimension
        arms = loads.points - level.centres[loads.cells, :d]
        in_frames = np.einsum("sab,sb->sa", level.frames[loads.cells, :d, :d], arms)
        monomials = np.prod(in_frames[:, None] ** exponents(d, degree), axis=2)
        np.add.at(moments, loads.cells, loads.values[:, :, None] * monomials[:, None])
