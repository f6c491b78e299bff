"""From the parameters to the coefficients of the finest level, constant in each cell or pointwise."""

from collections.abc import Callable

import numpy as np

from hhobench.discretisation.data import cell_moments
from hhobench.equations.diffusion.coefficient import cell_diffusion
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.moments import face_means, tensor_moments
from hhobench.equations.diffusion.robin import place_conditions
from hhobench.equations.diffusion.varying import (
    DiffusionFunction,
    Formulas,
    Materials,
    ReactionFunction,
    constant_in_cells,
    diffusion_formulas,
    reaction_formulas,
)
from hhobench.equations.interface import Values
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.problem.cell_values import cell_scalar
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere

# Of the rule for the means of pointwise coefficients. They only weight the stabilisation and guide the multigrid.
_MEAN_RULE = 5


def _mesh_centres(level: Level) -> Floats:
    """(cells, d): the centroids, in the mesh's order."""
    centres = np.empty((level.n_cells, level.dimension))
    centres[level.mesh_cells] = level.centres[:, : level.dimension]
    return centres


def _is_pointwise(values: Values) -> bool:
    return values.get("coefficients") == "pointwise"


def _varying_diffusion(mesh: Mesh, level: Level, values: Values) -> Formulas | None:
    formulas = (
        diffusion_formulas(mesh, _mesh_centres(level), values["diffusion"]) if _is_pointwise(values) else None
    )
    return formulas if formulas and formulas.depends_on_position else None


def _cell_reaction(mesh: Mesh, level: Level, values: Values) -> Floats:
    if (raw := values.get("reaction")) is None:
        return np.zeros(0)
    cell_scalar(mesh, raw, "reaction", _mesh_centres(level), default=0.0)  # This checks tables and arrays.
    formulas = reaction_formulas(mesh, _mesh_centres(level), raw)
    function = ReactionFunction(formulas.field())
    reaction = function(level.centres[:, : level.dimension].T, level.mesh_cells)
    if _is_pointwise(values) and formulas.depends_on_position:
        # The rule has negative weights in a cell that is not star-shaped.
        reaction = np.abs(cell_moments(level, function, 0, _MEAN_RULE)[:, 0]) / level.volumes
    return np.ascontiguousarray(reaction) if anywhere(reaction) else np.zeros(0)


def cell_coefficients(mesh: Mesh, level: Level, values: Values) -> tuple[Coefficients, bool]:
    """The values at the centroids, or the means of pointwise coefficients. Also whether K varies inside cells."""
    d, tensors = mesh.dimension, np.zeros((mesh.n_cells, 3, 3))
    tensors[:, :d, :d] = cell_diffusion(mesh, values["diffusion"], _mesh_centres(level))[level.mesh_cells]
    if (formulas := _varying_diffusion(mesh, level, values)) is not None:
        integrals = tensor_moments(level, DiffusionFunction(formulas.field()), 0, _MEAN_RULE)[..., 0]
        tensors[:] = (integrals / level.volumes).transpose(2, 0, 1)
    equal_order = values.get("cell_degree") == "k"
    return Coefficients(tensors, _cell_reaction(mesh, level, values), equal_order), formulas is not None


def robin_means(mesh: Mesh, level: Level, values: Values) -> Floats:
    """The mean of the Robin coefficient on each face of the level. Empty if it is zero everywhere."""
    if values.get("robin") is None:
        return np.zeros(0)
    # The level has set the Dirichlet faces apart already.
    boundary = place_conditions(Shapes(mesh), {**values, "dirichlet": None})
    faces = np.flatnonzero(boundary.robin[level.mesh_faces[: level.n_free]])
    means = face_means(level, faces, boundary.robin_coefficient)
    return means if anywhere(means) else np.zeros(0)


def read_materials(mesh: Mesh, level: Level, coefficients: Coefficients, values: Values) -> Materials:
    reaction = None
    if len(coefficients.reaction) and _is_pointwise(values):
        reaction = ReactionFunction(reaction_formulas(mesh, _mesh_centres(level), values["reaction"]).field())
    elif len(coefficients.reaction):
        by_cell = np.empty(level.n_cells)
        by_cell[level.mesh_cells] = coefficients.reaction
        reaction = constant_in_cells(mesh, by_cell)
    return Materials(_varying_diffusion(mesh, level, values), reaction)


def _varies_inside_cells(level: Level, function: Callable[[Floats, Indices], Floats]) -> bool:
    """Whether some cell's value at its centroid differs from those on the way to two of its nodes."""
    d, centres = level.dimension, level.centres[:, : level.dimension].T
    central = function(centres, level.mesh_cells)
    margin = 1e-9 * np.abs(central).max(axis=0)
    for sides, corner, share in ((level.cell_offsets[:-1], 0, 0.61), (level.cell_offsets[1:] - 1, -1, 0.83)):
        nodes = level.points[level.facets[level.face_facets[level.cell_faces[sides]], corner], :d].T
        if not (
            np.abs(function(centres + share * (nodes - centres), level.mesh_cells) - central) <= margin
        ).all():
            return True
    return False


def replacement_notes(mesh: Mesh, level: Level, values: Values) -> tuple[str, ...]:
    """A note if the default has replaced a coefficient that varies inside cells."""
    names = []
    for name, read in (("diffusion", diffusion_formulas), ("reaction", reaction_formulas)):
        if values.get("coefficients") is None and values.get(name) is not None:
            formulas = read(mesh, _mesh_centres(level), values[name])
            if formulas.depends_on_position and _varies_inside_cells(level, formulas.field().unchecked):
                names.append(name)
    if not names:
        return ()
    return (
        f"Each cell takes {' and '.join(names)} from its centroid, so the answer approaches that for the given "
        'coefficient at no better than second order. Set coefficients = "pointwise" to keep the full order.',
    )
