"""The few measurements of a problem from which the default solver is chosen."""

from dataclasses import dataclass, replace

import numpy as np

from hhobench.discretisation.absorption import Absorption
from hhobench.discretisation.floating import floating_parts
from hhobench.geometry.border import border_faces
from hhobench.geometry.conductance import SKEWED, Conductances, measure_conductances
from hhobench.geometry.level import Level, is_isotropic
from hhobench.geometry.quality import SLIVER, cell_quality
from hhobench.multigrid.interface import LevelEquation
from hhobench.runtime.arrays import Flags, Floats, take_lists
from hhobench.runtime.ranks import anywhere, everywhere, greatest, least, rank, stacked, total

# Of `cell_quality`: a box of aspect ratio 4.
_THIN = 1.8
# Agglomerated levels suit a problem up to this contrast, this share of thin cells, and this ratio of cells' diameters.
MOST_CONTRAST, _MOST_THIN, MOST_GRADING = 10, 0.05, 200
# A mesh with more cells for each vertex is mostly of simplices. Triangles never reach the second number.
SIMPLICES, TETRAHEDRA = 1.5, 2
# Past this multiple of trace K / diameter², a reaction screens u within a few cells.
_STRONG_REACTION = 0.3


@dataclass(frozen=True)
class Survey:
    """K stands for the equation's coupling strengths. The defaults describe a problem without any difficulty.

    Shapes are measured in coordinates where K is the identity, so anisotropy also makes a cell thin or skewed.
    """

    anisotropic: bool = False  # or varying inside the cells. The flux is then no gradient.
    vertices: int = 1
    contrast: float = 1.0  # the largest trace of K over the smallest
    thin: float = 0.0  # the share of the cells that are thin
    # This and the next are measured only if the problem `is_hard`, and `suits_vertices` is false.
    skewed: float = 0.0  # the share of the cells that are skewed
    skewness: float = 1.0  # the median over the cells
    stiffness_ratio: float = 1.0  # about the ratio of the strongest coupling between faces to the weakest
    in_single_range: bool = True  # whether the matrix is definite, and its entries fit single precision
    conductances: Conductances | None = None  # kept for the solver if they were measured
    lame_ratio: float = 0.0  # the largest λ / μ, which decides whether the system needs pressures
    bending: float = (
        1.0  # about the factor by which the bending of a slender body raises the condition number
    )
    sinks: bool = False  # whether a strong reaction jumps, which agglomerates would smear
    jumps: float = 0.0  # the share of the interior faces across which K jumps tenfold
    unevenness: float = 0.0  # the standard deviation of the cells' volumes over their mean
    is_form: bool = False  # whether it is a user's form, so that the measurements above are of its model
    symmetric: bool = True
    components: int = 1
    slivers: float = 0.0  # the share of the cells that are slivers
    grading: float = 1.0  # the largest diameter of a cell over the smallest
    cells_per_vertex: float = 1.0

    @property
    def is_rough(self) -> bool:
        return self.contrast > MOST_CONTRAST or self.sinks

    @property
    def is_hard(self) -> bool:
        """Whether agglomerated levels would converge slowly."""
        return self.is_rough or self.thin > _MOST_THIN or self.grading > MOST_GRADING

    @property
    def suits_vertices(self) -> bool:
        """Whether the vertex space is small, and is enough. It ties together materials that touch at a point."""
        return not self.is_rough and self.slivers <= _MOST_THIN and self.cells_per_vertex > SIMPLICES


def _has_sinks(level: Level, absorption: Absorption, stiffness: Floats) -> bool:
    """``stiffness`` is trace K / diameter²."""
    reaction, pairs = absorption.cells / level.volumes, level.face_cells[level.face_cells[:, 1] >= 0]
    bounds = np.maximum(MOST_CONTRAST * reaction[pairs[:, ::-1]], _STRONG_REACTION * stiffness[pairs])
    return anywhere(reaction[pairs] > bounds)


def _share_of_jumps(level: Level, conductivities: Floats) -> float:
    sides = conductivities[level.face_cells[level.face_cells[:, 1] >= 0]]
    return total(int(np.count_nonzero(sides > MOST_CONTRAST * sides[:, ::-1]))) / max(total(len(sides)), 1)


def _absorption_fits_single(level: Level, absorption: Absorption) -> bool:
    """Without a Dirichlet face, a weak absorption leaves the matrix nearly singular."""
    return everywhere(absorption.faces / level.areas < 1e20) and not anywhere(floating_parts(level))


def _range(values: Floats) -> tuple[float, float]:
    return least(float(values.min())), greatest(float(values.max()))


def _mean(values: Floats | Flags) -> float:
    return total(float(values.sum())) / total(len(values))


def _vertices(level: Level) -> int:
    """Those on a border count for its lower rank."""
    copied = take_lists(level.face_facets, border_faces(level)[level.border < rank()])[1]
    return total(len(level.points) - len(np.unique(level.facets[copied])))


def build_survey(level: Level, equation: LevelEquation) -> Survey:
    strengths = equation.strengths
    isotropic = is_isotropic(strengths, level.dimension)
    conductivities = np.einsum("caa->c", strengths)
    (weakest, strongest), (smallest, largest) = _range(conductivities), _range(level.diameters)
    contrast, thinness = strongest / weakest, cell_quality(level, strengths, isotropic)[0]
    vertices = _vertices(level)
    stiffness, absorption = conductivities / level.diameters**2, equation.absorption(level)
    sinks = absorption is not None and _has_sinks(level, absorption, stiffness)
    survey = Survey(
        anisotropic=not everywhere(isotropic),
        vertices=vertices,
        contrast=float(contrast),
        thin=_mean(thinness > _THIN),
        stiffness_ratio=float(contrast * greatest(thinness.max()) ** 2),
        in_single_range=bool(
            everywhere(1e-20 < stiffness.min() <= stiffness.max() < 1e20)
            and not anywhere(equation.floating_parts(level))
            and (absorption is None or _absorption_fits_single(level, absorption))
        ),
        sinks=sinks,
        is_form=equation.model is not equation,
        symmetric=equation.symmetric,
        components=equation.components,
        unevenness=_mean((level.volumes / _mean(level.volumes) - 1) ** 2) ** 0.5,
        jumps=_share_of_jumps(level, conductivities) if contrast > MOST_CONTRAST else 0.0,
        slivers=_mean(thinness > SLIVER),
        grading=largest / smallest,
        cells_per_vertex=total(level.n_cells) / vertices,
    )
    if survey.is_hard and not survey.suits_vertices:
        conductances = measure_conductances(level, strengths)
        skewed, skewness = (
            _mean(conductances.skewness > SKEWED),
            float(np.median(stacked([np.median(conductances.skewness)]))),
        )
        survey = replace(survey, conductances=conductances, skewed=skewed, skewness=skewness)
    return replace(survey, **equation.traits(level))
