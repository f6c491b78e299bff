"""The rediscretised operator of a coarse level."""

from typing import Any

from hhobench.discretisation.assembly import Operator, assemble_coarse
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level
from hhobench.multigrid.hierarchy import Hierarchy


def build_coarse_operator(finest: Level, hierarchy: Hierarchy, level: int, **scheme: Any) -> Operator:
    return assemble_coarse(hierarchy.levels(finest)[level - 1], Scheme(**scheme))
