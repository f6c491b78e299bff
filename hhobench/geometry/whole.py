"""Measures of the whole body, of which a level may be one rank's piece."""

import numpy as np

from hhobench.geometry.border import on_boundary
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import greatest, least, total


def extents(level: Level) -> Floats:
    """The sides of its bounding box."""
    return greatest(level.points.max(axis=0)) - least(level.points.min(axis=0))


def centroid(level: Level) -> Floats:
    return total((level.centres * level.volumes[:, None]).sum(axis=0)) / total(level.volumes.sum())


def boundary_area(level: Level) -> float:
    return float(total(level.areas[on_boundary(level)].sum()))


def slenderness(level: Level) -> float:
    """Its length over its mean thickness, which is 3 for a cube."""
    return float(np.max(extents(level)) / (2 * total(level.volumes.sum()) / boundary_area(level)))
