"""Sums over the tagged parts of the boundary, for any equation."""

from typing import Any

import numpy as np

from hhobench.mesh.mesh import Mesh, on_boundary
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import total


def sums_by_tag(mesh: Mesh, values: Floats) -> dict[str, Any]:
    """For each tag with boundary faces, the sum of ``values`` over those: a float, or a tuple for (faces, d)."""
    is_outer = on_boundary(mesh)
    by_tag = [members[is_outer[members]] for members in mesh.face_tags.values()]
    counts, sums = (
        total([len(faces) for faces in by_tag]),
        total(np.array([values[faces].sum(axis=0) for faces in by_tag])),
    )
    # Adding zero turns -0.0 into 0.0.
    found = zip(mesh.face_tags, (sums + 0.0).tolist(), counts, strict=True)
    return {tag: tuple(each) if values.ndim > 1 else each for tag, each, count in found if count}


def sums_by_tag_and_species(mesh: Mesh, values: Floats) -> dict[str, Any]:
    """For (faces, scalars), a float for each tag and scalar, named as ``left_0``."""
    return {
        f"{tag}_{a}": each for tag, sums in sums_by_tag(mesh, values).items() for a, each in enumerate(sums)
    }
