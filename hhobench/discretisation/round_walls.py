"""The rotations that slide along a round wall.

Polynomial faces only come close to a circle or a sphere. Their error alone would hold such a rotation, so weakly that
it could take any size. So the faces' free functions are turned a little, to contain it exactly.
"""

from dataclasses import replace

import numpy as np

from hhobench.discretisation.free_motions import enclosed_parts, free_motions
from hhobench.discretisation.vector_faces import PartlyFixed, VectorSpace, projected_normals
from hhobench.errors import InputError
from hhobench.geometry.curves import curved_face_flags
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Flags, Floats
from hhobench.runtime.ranks import anywhere, everywhere, greatest, sums_by, total

_FLUX_WEIGHT = 1e6  # Of the motions that nearly slide, this picks those that cross no face.
_LEAK = 1e-13  # the share of a motion's square that may cross the wall of an incompressible material


def _projectors(columns: Floats) -> Floats:
    return columns @ np.linalg.pinv(columns, 1e-10)


def free_rotations(level: Level, space: VectorSpace, incompressible: Flags) -> VectorSpace:
    """The space in which each rigid motion is free that the curved walls hold by no more than their own error."""
    (numbers, free), offsets = space.partly_fixed, space.face_offsets
    faces, unheld = np.flatnonzero(numbers >= 0), PartlyFixed(np.full_like(numbers, -1), free[:0])
    is_curved = (curved_face_flags(level) & ~level.flat)[faces]
    if (
        not anywhere(is_curved)
        or (motions := free_motions(level, replace(space, partly_fixed=unheld))) is None
    ):
        return space
    dofs = offsets[faces, None] + np.arange(free.shape[1])
    real, areas, cells = dofs < offsets[faces + 1, None], level.areas[faces], level.face_cells[faces, 0]
    normals = projected_normals(level, space, faces)
    normals = (normals[dofs * real] * real / np.sqrt(areas)[:, None])[..., None]
    # The first functions are the translations, so the rest of the normal is how much it varies on the face.
    bends = np.linalg.norm(normals[:, level.dimension :, 0], axis=1) * is_curved
    errors = bends ** (2 if level.bulges.shape[2] - 1 <= 3 else 3)
    parts, is_enclosed, free = motions.parts[cells], enclosed_parts(level, space) > 0, free.copy()
    for part in np.flatnonzero(sums_by(parts, is_curved & (parts > 0))):
        some = np.flatnonzero(parts == part)
        values = motions.unknowns[dofs[some] * real[some]] * real[some, :, None]
        values = values[..., motions.combinations[part].any(axis=1)]
        held = values - free[some] @ values
        fluxes = normals[some].mT @ held
        directions = np.linalg.eigh(total((held.mT @ held + _FLUX_WEIGHT * fluxes.mT @ fluxes).sum(axis=0)))[
            1
        ]
        values, held, fluxes = values @ directions, held @ directions, fluxes @ directions
        squares = total((values**2).sum(axis=(0, 1)))
        densities = greatest(((held**2).sum(axis=1) / areas[some, None]).max(axis=0, initial=0))
        slides = densities * total(areas[some].sum()) / squares <= greatest(errors[some].max(initial=0)) ** 2
        values = values[..., slides]
        if everywhere((is_enclosed & incompressible)[motions.parts == part]):
            if (total((fluxes**2).sum(axis=(0, 1))) > _LEAK * squares)[slides].any():
                raise InputError(
                    "The slip walls are round, so the incompressible material inside can turn freely, but their faces "
                    "follow the surface too roughly for that. Fit the mesh at a higher order, or fix a wall.",
                    "dirichlet",
                )
            values = values - normals[some] @ fluxes[..., slides]
        if slides.any() and len(some):
            free[some] += _projectors(values) - _projectors(free[some] @ values)
    return replace(space, partly_fixed=PartlyFixed(numbers, free))
