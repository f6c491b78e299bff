"""Making sure that two ranks mean the same by the unknowns that they share."""

import numpy as np

from hhobench.discretisation.data import project_on_faces
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.scheme import Scheme
from hhobench.errors import NotSpread
from hhobench.geometry.border import beyond, border_faces, border_of
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices


def check_bases(level: Level, scheme: Scheme) -> None:
    """Each side builds the bases by itself. Processors of different kinds might round a tie in different ways."""
    offsets, faces = face_offsets(level, scheme), border_faces(level)
    border, sizes, moments = border_of(level, offsets), np.diff(offsets)[faces], np.zeros(offsets[-1])
    assert border is not None

    def without_pattern(_points: Floats, _normals: Floats, owners: Indices) -> Floats:
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        return np.sin(
            (np.arange(len(owners)) - np.repeat(firsts, np.diff(firsts, append=len(owners))) + 1.0) ** 2
        )

    if np.array_equal(sizes, beyond(level, sizes)):
        project_on_faces(level, scheme, offsets, faces, without_pattern, moments)
        own = moments[border.entries] / np.repeat(np.sqrt(level.areas[faces]), sizes)
        if np.abs(own - border.swapped(own)).max(initial=0.0) <= 1e-10:
            return
    raise NotSpread("a mesh whose faces get different bases on different ranks")
