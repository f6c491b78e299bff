"""Giving two coordinates to a 2D mesh whose nodes have three."""

import numpy as np

from hhobench.mesh.messages import point_text
from hhobench.runtime.arrays import Floats, Indices


def _is_flat(spans: Floats, magnitude: float) -> bool:
    """Whether the least of three spans is no more than coordinates written with six digits explain."""
    least, middle, most = np.sort(spans)
    return bool(least <= max(1e-9 * most + 1e-15 * magnitude, min(1e-5 * magnitude, 1e-3 * middle)))


def in_plane(points: Floats, used: Indices, turn: bool) -> tuple[Floats, tuple[str, ...]] | None:
    """The points' coordinates in the plane of the `used` ones, with notes, or None if there is no such plane.

    Unless `turn` is set, the plane must be normal to an axis.
    """
    corners = points[used]
    spans, magnitude = np.ptp(corners, axis=0), float(abs(corners).max())
    if _is_flat(spans, magnitude):
        axis = 2 - int(spans[::-1].argmin())
        kept, level, noise = [other for other in range(3) if other != axis], corners[0, axis], spans[axis]
        notes = []
        if noise > 1e-9 * spans.max():
            level = 0 if abs(level) <= 2 * noise else level
            notes.append(f"Took {'xyz'[axis]} as constant: it varies by only {noise:.1e}.")
        if axis < 2:
            notes.append(
                f"The mesh lies in the plane {'xyz'[axis]} = {level:.9g}. The file's {'xyz'[kept[0]]} and z are "
                "x and y here."
            )
        elif abs(level) > 1e-9 * spans.max():
            notes.append(f"Dropped the constant z = {level:.9g}.")
        return points[:, kept], tuple(notes)
    centred = corners - corners.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    if not turn or not _is_flat(np.ptp(centred @ axes, axis=0), magnitude):
        return None
    normal = axes[:, 0] * np.sign(axes[abs(axes[:, 0]).argmax(), 0])
    first = np.eye(3)[int(abs(normal[0]) > 0.9)]
    first = first - (first @ normal) * normal
    first /= np.linalg.norm(first)
    basis = np.stack([first, np.cross(normal, first)])
    along = " and ".join(point_text(axis.round(9) + 0.0) for axis in basis)
    return points @ basis.T, (
        f"Warning: the mesh lies in a tilted plane. Here x and y are measured along {along}.",
    )
