"""The thermal strain θ, by which a free material stretches in each of the three directions.

The stress is that of ε(u) - θI. In plane strain the body cannot stretch out of the plane, so in the plane it acts as
if θ were (1 + ν) θ. The cells' kernels subtract that from their strain, and so λ never multiplies θ alone.
"""

from typing import NamedTuple

from hhobench.discretisation.adaptive_quadrature import Refined
from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.data import cell_moments
from hhobench.geometry.level import Level
from hhobench.problem.fields import Field
from hhobench.runtime.arrays import Floats, Indices


def plane_strain_factors(mu: Floats, lame_lambda: Floats) -> Floats:
    """1 + ν, also for an infinite λ."""
    return 1.5 - 0.5 * mu / (lame_lambda + mu)


class ThermalStrain(NamedTuple):
    field: Field
    factors: Floats  # by cell of the mesh: `plane_strain_factors`, or ones

    def _in_plane(self, points: Floats, cells: Indices) -> Floats:
        return self.field(points, cells) * self.factors[cells]

    def moments(self, level: Level, degree: int) -> Refined:
        """(cells, monomials): the integrals of the strain that acts in the plane, against P^degree."""
        rule = degree if self.field.is_cellwise else 2 * degree + 3
        first = cell_moments(level, self._in_plane, degree, rule)
        return RoughCells(level, [self.field]).refine_moments(first, self._in_plane, degree, rule, float)
