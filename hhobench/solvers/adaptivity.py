"""`refine`, for a user who marks the cells. `steps.next_round` marks them by the estimated error."""

from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.geometry.refinement.refine import NOT_REFINED, refined
from hhobench.mesh.load import load_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import RefinedMesh
from hhobench.problem.expressions.names import bind, names_on
from hhobench.problem.periodic import FILE, find_pairs
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Flags


def _flags(marked: Any, count: int) -> Flags:
    forms = f"marked must be an array of cell numbers, or of {count:,} flags"
    try:
        given = np.ma.filled(
            np.ma.asarray(sorted(marked) if isinstance(marked, set | frozenset) else marked), 0
        )
    except (ValueError, TypeError):
        raise InputError(f"{forms}.") from None
    if given.dtype == bool and given.shape == (count,):
        return given
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu") or given.dtype == bool:
        raise InputError(f"{forms}, not one of {given.dtype} with the shape {given.shape}.")
    if len(wrong := given[(given < 0) | (given >= count)]):
        raise InputError(f"marked has the cell {wrong[0]}, and the mesh's cells are 0 to {count - 1:,}.")
    if given.size == count > 2 and given.max() <= 1:
        raise InputError("marked has a 0 or 1 for each cell. If those are flags, pass marked.astype(bool).")
    flags = np.zeros(count, bool)
    flags[given.astype(np.int64)] = True
    return flags


def refine_flagged(mesh: Mesh, flags: Flags, periodic: Any) -> RefinedMesh:
    return refined(mesh, flags, None if periodic is None else find_pairs(Shapes(mesh), periodic))


def refine(mesh: Any, marked: Any, periodic: Any = None) -> Mesh:
    """The mesh with each ``marked`` cell cut into about 2^d, and as many others as keep neighbours' sizes within 2:1.

    ``marked`` is an array of cell numbers, or of a flag for each cell. The new cells are in the order of their parents.
    The faces that ``periodic`` pairs, and by default those that a Gmsh file links, are split alike.
    """
    mesh = load_mesh(mesh)
    flags = _flags(marked, mesh.n_cells)
    periodic = FILE if periodic is None and mesh.periodic_links else periodic
    finer = refine_flagged(mesh, flags, bind(periodic, names_on(mesh, None, None)))
    if flags.any() and finer.n_cells == mesh.n_cells:
        cause = next(note for note in finer.repairs[::-1] if note.startswith(NOT_REFINED))
        raise InputError(cause.replace(NOT_REFINED, "None of the marked cells can be refined, because"))
    return finer
