"""The few measurements of a problem from which the default solver is chosen."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.floating import floating_parts
from hhobench.geometry.conductance import SKEWED, Conductances, measure_conductances
from hhobench.geometry.level import Level, is_isotropic
from hhobench.geometry.quality import cell_quality

# Of `cell_quality`: a box of aspect ratio 4.
_THIN = 1.8
# Agglomerated levels suit a problem up to this contrast and this share of thin cells.
_MOST_CONTRAST, _MOST_THIN = 10, 0.05


@dataclass(frozen=True)
class Survey:
    """Shapes are measured in coordinates where K is the identity, so anisotropy makes a cell thin or skewed."""

    anisotropic: bool
    vertices: int
    contrast: float  # the largest conductivity over the smallest
    thin: float  # the share of the cells
    skewed: float  # likewise; this and the next are measured only if the problem `is_hard`
    skewness: float  # the median
    stiffness_ratio: float  # roughly, how much stronger one coupling of faces can be than another near it
    in_single_range: bool  # whether single precision holds the matrix's entries, and no part floats
    conductances: Conductances | None  # kept for the solver if they were measured

    @property
    def is_hard(self) -> bool:
        return _is_hard(self.contrast, self.thin)


def _is_hard(contrast: float, thin: float) -> bool:
    return contrast > _MOST_CONTRAST or thin > _MOST_THIN


def build_survey(level: Level) -> Survey:
    isotropic = is_isotropic(level.diffusion, level.dimension)
    conductivities = np.einsum("caa->c", level.diffusion)
    contrast, thinness = conductivities.max() / conductivities.min(), cell_quality(level, isotropic)[0]
    thin = np.count_nonzero(thinness > _THIN) / level.n_cells
    conductances = measure_conductances(level) if _is_hard(contrast, thin) else None
    skewness = conductances.skewness if conductances else np.ones(1)
    stiffness = conductivities / level.diameters**2
    return Survey(
        anisotropic=not isotropic,
        vertices=len(level.points),
        contrast=float(contrast),
        thin=float(thin),
        skewed=float(np.mean(skewness > SKEWED)),
        skewness=float(np.median(skewness)),
        stiffness_ratio=float(contrast * thinness.max() ** 2),
        in_single_range=bool(
            1e-20 < stiffness.min() <= stiffness.max() < 1e20 and not floating_parts(level).any()
        ),
        conductances=conductances,
    )
