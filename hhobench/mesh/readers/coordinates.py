"""Local coordinate systems, as Abaqus and Nastran define them. Angles are in degrees."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from hhobench.runtime.arrays import Floats


class Frame(NamedTuple):
    origin: Floats
    axes: Floats  # (3, 3), one unit vector a row

    def to_global(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):  # The mesh's own checks refuse what is not finite.
            return self.origin + points @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))


def frame_through(origin: Floats, on_x: Floats, in_xy: Floats) -> Frame | None:
    """The frame that has a point on its x axis and another in its xy plane. None if the three are in line."""
    with np.errstate(all="ignore"):
        x = on_x - origin
        z = np.cross(x, in_xy - origin)
        axes = np.stack([x, np.cross(z, x), z])
        axes /= np.linalg.norm(axes, axis=1)[:, None]
    return Frame(origin, axes) if np.isfinite(axes).all() else None


def rotation(start: Floats, end: Floats, angle: float) -> Frame | None:
    """The right-handed rotation about the line from `start` to `end`. None if there is no such line."""
    with np.errstate(all="ignore"):
        axis = (end - start) / np.linalg.norm(end - start)
        cosine, sine = cosdg(angle), sindg(angle)
        axes = cosine * np.eye(3) + sine * np.cross(axis, np.eye(3)) + (1 - cosine) * np.outer(axis, axis)
        return Frame(start - start @ axes, axes) if np.isfinite(axes).all() else None


def from_cylindrical(radius: Floats, angle: Floats, height: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.stack([radius * cosdg(angle), radius * sindg(angle), height], axis=-1)


def from_spherical(radius: Floats, azimuth: Floats, elevation: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return from_cylindrical(radius * cosdg(elevation), azimuth, radius * sindg(elevation))
