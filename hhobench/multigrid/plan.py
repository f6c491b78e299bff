"""The steps from an equation on the finest level to the coarse levels of its cycle."""

from typing import NamedTuple

from hhobench.discretisation.scheme import Scheme
from hhobench.multigrid.coarsening.interface import CoarseSteps, Start
from hhobench.multigrid.coarsening.table import COARSENINGS
from hhobench.multigrid.factorising import plan_factorisation
from hhobench.multigrid.hierarchy import Hierarchy, build_hierarchy
from hhobench.multigrid.outline import Outline, build_hierarchy_unless_hard, build_outline
from hhobench.multigrid.settings import (
    Preset,
    Settings,
    agglomeration_of,
    automatic_levels,
    with_degree_levels,
)
from hhobench.multigrid.survey import build_survey
from hhobench.parameters import Case
from hhobench.runtime.ranks import is_spread
from hhobench.runtime.steps import Step, known, step


class FirstSteps(NamedTuple):
    """Those that come before the settings, which the outline decides."""

    mesh: Step
    finest: Step
    equation: Step
    survey: Step
    hierarchy: Step | None
    factor_plan: Step | None
    outline: Step


def first_steps(case: Case, preset: Preset, mesh: Step, finest: Step, equation: Step) -> FirstSteps:
    """Measure how hard the problem is, and agglomerate its cells if the multigrid will use that."""
    survey, hierarchy, method = (
        step("survey", build_survey, finest, equation),
        None,
        agglomeration_of(case, preset),
    )
    if case.solver == "multigrid" and preset.needs_agglomerates(case):
        hierarchy = step("hierarchy", build_hierarchy, mesh, finest, equation, agglomeration=method)
    elif case.solver == "multigrid" and not case.asks_for_auxiliary_space:
        inputs = mesh, finest, equation, survey
        hierarchy = step("hierarchy", build_hierarchy_unless_hard, *inputs, agglomeration=method)
    factor_plan = None
    if case.leaves_method_open and not is_spread():
        sizes = {"degree": case.degree, "solves": case.time_steps or 1}
        factor_plan = step("factor_plan", plan_factorisation, finest, equation, survey, **sizes)
    outline = step("outline", build_outline, finest, survey, *filter(None, [hierarchy, factor_plan]))
    return FirstSteps(mesh, finest, equation, survey, hierarchy, factor_plan, outline)


def coarse_steps(
    case: Case,
    first: FirstSteps,
    outline: Outline,
    settings: Settings,
    scheme: Scheme,
    space: Step,
    operator: Step,
) -> CoarseSteps:
    if settings.levels == 1:
        return CoarseSteps()
    steps = (
        first.finest,
        first.equation,
        first.survey,
        first.hierarchy or known("hierarchy", Hierarchy()),
        space,
        operator,
    )
    automatic = automatic_levels(case, settings, outline)
    start = Start(*steps, scheme, settings, with_degree_levels(outline, case.degree, settings), automatic)
    return COARSENINGS[settings.coarse_space].load()(start)
