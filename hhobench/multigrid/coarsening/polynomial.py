"""Agglomerated levels with polynomials or constants on their faces, below any levels of lower degree."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.scheme import CONSTANT_FACES, Scheme
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import unpaired
from hhobench.multigrid.coarsening.averaging import averaging
from hhobench.multigrid.coarsening.by_degree import degree_levels
from hhobench.multigrid.coarsening.geometric import (
    CoarseLevel,
    depth,
    geometric_steps,
    of_model,
    rediscretised,
)
from hhobench.multigrid.coarsening.interface import CoarseSteps, Start
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.settings import coarse_scheme, lower_degrees
from hhobench.multigrid.transfer import Transfer
from hhobench.runtime.steps import step
from hhobench.runtime.threads import in_ranges


def build_coarse_operator(
    finest: Level, hierarchy: Hierarchy, level: int, model: bool, **scheme: Any
) -> Operator:
    """On this ``level``, of which the finest is 1."""
    coarse, equation = hierarchy.levels(finest)[level - 1], hierarchy.equations[level - 2]
    return rediscretised(coarse, equation, Scheme(**scheme), model, equation.components)


def build_transfer(
    finest: Level,
    hierarchy: Hierarchy,
    equation: LevelEquation,
    space: FaceSpace,
    level: int,
    degree: int,
    constant: bool,
) -> Transfer:
    """The transfer to ``level``, with the face unknowns of ``space``, from the next coarser level.

    That level has this ``degree``, or ``constant`` faces.
    """
    fine, coarse = hierarchy.levels(finest)[level - 1 : level + 1]
    above, below = (equation, *hierarchy.equations)[level - 1 : level + 1]
    parents = np.append(hierarchy.parents[level - 1], np.int32(-1))
    sides = np.empty((unpaired(fine).n_free, 2), parents.dtype)

    def look_up(start: int, stop: int) -> None:
        # In its default mode, NumPy would fill a buffer and then copy that to ``out``.
        parents.take(fine.face_cells[start:stop], out=sides[start:stop], mode="wrap")

    in_ranges(look_up, len(sides), 50_000)
    return Transfer(averaging(fine, above, space, sides, coarse, below.strengths, degree + 1, constant))


def polynomial_steps(start: Start) -> CoarseSteps:
    settings, meshes, asked = start.settings, (start.finest, start.hierarchy), start.settings.levels or 1
    degrees = lower_degrees(start.scheme.degree, settings)
    last = degrees[asked - 2] if 2 <= asked < len(degrees) + 2 else settings.coarse_degree
    count = depth(start, start.outline.survey.components * (last + 1) ** (start.outline.dimension - 1))
    levels = degree_levels(start, degrees[: count - 1])
    for number in range(2, count - len(degrees) + 1):
        # Levels past those that were asked for serve only to solve the last of those.
        is_constant = settings.coarse_space == "constant" or len(levels) + 1 >= asked
        scheme = CONSTANT_FACES if is_constant else coarse_scheme(start.scheme, settings, of_model(start))
        target = {"level": number - 1, "degree": scheme.degree, "constant": is_constant}
        space = levels[-1].operator if levels else start.space
        transfer = step("transfer", build_transfer, *meshes, start.equation, space, **target)
        source = {"level": number, "model": of_model(start), **asdict(scheme)}
        levels.append(
            CoarseLevel(number, transfer, step("operator", build_coarse_operator, *meshes, **source))
        )
    return geometric_steps(start, levels)
