"""The preset's choices for elasticity and Stokes flow."""

import math
from typing import Any

import numpy as np

from hhobench.errors import NotApplicable, NotSpread
from hhobench.geometry.border import free_faces, on_boundary
from hhobench.geometry.level import Level
from hhobench.geometry.whole import slenderness
from hhobench.multigrid.factorising import affordable_faces, matrix_entries
from hhobench.multigrid.outline import Outline
from hhobench.multigrid.settings import ONE_SIDED, Preset, Settings, asks_for_agglomerates, implied_smoother
from hhobench.multigrid.survey import MOST_GRADING, SIMPLICES, Survey
from hhobench.parameters import Case
from hhobench.runtime.ranks import is_spread, total

# Up to this λ / μ, a Poisson ratio of 0.45, the system without pressures is the faster one.
_MOST_LAME_RATIO = 9.5
_HIGHEST_LAME_RATIO = 1e10  # Past this, that system keeps too few digits to be assembled.
_DEFINITE_ONLY = ("pyamg", "cholmod", "boomeramg", "boomeramg-full", "boomeramg-constants", "gamg")
# Past this contrast in μ, stiff cells that hang by a small face move almost freely, which face sweeps do not smooth.
# Stiff layers also bend in ways that large agglomerates cannot follow, so coarsening ends early.
_HIGH_CONTRAST = 30
# Past this share of thin cells, the lines of the smoother "auto" matter more than that.
_MANY_THIN = 0.05
# Past this `Survey.jumps`, the materials change from cell to cell, and no large agglomerate moves as one piece.
_MANY_JUMPS = 0.25
_SLENDER = 6  # A body's length over its thickness, which is 3 for a cube.
# Past this `Survey.bending`, that of a plate twenty times as wide as it is thick, rigid motions converge slowly.
_MOST_BENDING = 2e4
_UNEVEN = 0.3  # Past this `Survey.unevenness` the smoother limits the cycle, so more sweeps pay.
# Past these condition numbers, a cycle in single precision costs iterations: of CG, and of FGMRES with pressures.
_SINGLE_DEFINITE, _SINGLE_MIXED = 1e11, 3e7
# The last level may take this share of the multigrid's expected time, plus these seconds. It may take so many times
# more at high contrast, and with rough materials, on which a cycle works on two levels at most.
_COARSEST_SHARE, _COARSEST_SECONDS, _FOR_CONTRAST, _FOR_JUMPS = 0.04, 3e-3, 4, 40


def _needing_definite(case: Case) -> str | None:
    """The parameter whose value rules out a saddle point, if any does."""
    if case.solver != "multigrid":
        return "solver" if case.solver in _DEFINITE_ONLY else None
    if case.krylov in ("cg", "fcg"):
        return "krylov"
    if case.asks_for_auxiliary_space:
        asking = "coarse_space", "vertex_cycles", "prolongation", "agglomeration"
        return next(name for name in asking if getattr(case, name))
    return "coarse_operator" if case.coarse_operator == "galerkin" else None


def _formulation(case: Case, survey: Survey) -> str:
    if case.formulation:
        return case.formulation
    if survey.lame_ratio <= _MOST_LAME_RATIO or (
        _needing_definite(case) and survey.lame_ratio <= _HIGHEST_LAME_RATIO
    ):
        return "displacement"
    # The pressures' higher modes help a smoother, and only add to the fill of a factorisation.
    return "mixed" if case.solver == "multigrid" else "mean-pressure"


def _check_formulation(case: Case, formulation: str, survey: Survey) -> None:
    material = "an incompressible material"
    if math.isfinite(survey.lame_ratio):
        material = f"λ / μ = {survey.lame_ratio:.2g}, at which round-off swamps the shear,"
    needs_pressures = survey.lame_ratio > _HIGHEST_LAME_RATIO
    if formulation == "displacement":
        if needs_pressures:
            raise NotApplicable(
                f"formulation 'displacement' has no pressures, and {material} needs them. Use 'mixed'.",
                "formulation",
            )
        return
    cause = material if needs_pressures else f"formulation {formulation!r}"
    if name := _needing_definite(case):
        raise NotApplicable(
            f"{name} {getattr(case, name)!r} needs a definite system, and {cause} gives a saddle point.", name
        )


def _prefers_vertices(survey: Survey) -> bool:
    """On other cells than simplices they are many, and pay only where rigid motions do badly."""
    is_stretched = (
        survey.bending > _MOST_BENDING or survey.slivers > _MANY_THIN or survey.grading > MOST_GRADING
    )
    pays = survey.cells_per_vertex > SIMPLICES or is_stretched
    return pays and survey.lame_ratio <= _MOST_LAME_RATIO and survey.jumps <= _MANY_JUMPS


def _needs_agglomerates(case: Case) -> bool:
    return asks_for_agglomerates(case) or case.formulation not in (None, "displacement")


def _smoother(case: Case, survey: Survey, mixed: bool, vertices: bool) -> str:
    if implied := implied_smoother(case):
        return implied
    if vertices:
        is_mild = survey.contrast <= _HIGH_CONTRAST and survey.slivers <= _MANY_THIN
        return "auto" if is_mild else "incomplete-cholesky"
    if survey.contrast <= _HIGH_CONTRAST or survey.thin > _MANY_THIN:
        return "auto"
    return "cell" if mixed else "incomplete-cholesky"


def _defeats_cycles(survey: Survey) -> bool:
    """With rough materials and pressures, not even two levels converge."""
    return survey.jumps > _MANY_JUMPS and survey.lame_ratio > _MOST_LAME_RATIO


def _cycle_seconds(level: Level, survey: Survey) -> tuple[float, float]:
    # A slender body takes more iterations the fewer cells lie through its walls.
    outer = total(int(np.count_nonzero(on_boundary(level)))) / (
        free_faces(level) + total(level.n_faces - level.n_free)
    )
    factor = 1 + 8 * outer if slenderness(level) > _SLENDER else 3 if survey.is_hard else 1
    return factor * 4.5e-6, factor * (15e-9 if survey.lame_ratio <= _MOST_LAME_RATIO else 25e-9)


def _smoothing(case: Case, survey: Survey, mixed: bool, vertices: bool) -> dict[str, Any]:
    smoother, high_contrast = _smoother(case, survey, mixed, vertices), survey.contrast > _HIGH_CONTRAST
    factor = smoother == "incomplete-cholesky"
    if factor:
        steps = 2 if survey.jumps > _MANY_JUMPS else 1
    elif smoother in ("auto", "face"):
        steps = 6 if high_contrast or vertices else 5 if survey.unevenness > _UNEVEN else 3
    else:
        steps = 1 + high_contrast + mixed
    taken = case.smoothing_steps or steps
    dampings = (
        {"incomplete-cholesky": 0.8}
        if taken == 1
        else {"auto": 1.3 if taken < 5 else 1.6 if vertices else 1.45}
    )
    return {
        "smoother": smoother,
        "drop_tolerance": (0.1 if vertices else 0.01) if factor else None,
        "smoothing_steps": steps,
        "damping": "auto" if case.relaxation == "additive" else dampings.get(smoother, 1.0),
    }


class VectorPreset(Preset):
    def agglomeration(self, case: Case) -> str:
        return "auto"

    def needs_agglomerates(self, case: Case) -> bool:
        return _needs_agglomerates(case)

    def prefers_auxiliary_space(self, survey: Survey) -> bool:
        return _prefers_vertices(survey)

    def values(self, case: Case, outline: Outline) -> dict[str, Any]:
        survey = outline.survey
        formulation = _formulation(case, survey)
        mixed = formulation != "displacement"
        condition = outline.cells[0] ** (2 / outline.dimension) * survey.contrast * survey.bending
        is_affordable = outline.coarsest_faces == outline.faces[0]
        vertices = case.asks_for_auxiliary_space or (
            _prefers_vertices(survey) and not survey.is_form and not _needs_agglomerates(case)
        )
        return _smoothing(case, survey, mixed, vertices) | {
            "formulation": formulation,
            "face_space": "vector",
            "levels": 1 if mixed and _defeats_cycles(survey) and is_affordable else "auto",
            "coarse_space": "vertex" if vertices else "rigid",
            "vertex_cycles": 1 if vertices else None,
            "coarse_degree": 0,
            "prolongation": "algebraic" if vertices else "cell",
            "cycle": "variable-v" if mixed and survey.contrast <= _HIGH_CONTRAST else "v",
            "precision": "double" if condition > (_SINGLE_MIXED if mixed else _SINGLE_DEFINITE) else "auto",
            "krylov": "fgmres" if mixed else "fcg" if case.cycle in ONE_SIDED else "cg",
        }

    def multigrid_seconds(self, level: Level, survey: Survey) -> tuple[float, float]:
        factor = _FOR_JUMPS if _defeats_cycles(survey) else 1
        per_face, per_entry = _cycle_seconds(level, survey)
        return factor * per_face, factor * per_entry

    def coarsest_faces(self, levels: list[Level], survey: Survey) -> int:
        (per_face, per_entry), finest = _cycle_seconds(levels[0], survey), levels[0]
        block = 3 * (finest.dimension - 1)
        seconds = _COARSEST_SHARE * total(
            per_face * finest.n_free + per_entry * matrix_entries(finest, block)
        )
        seconds += _COARSEST_SECONDS
        if survey.jumps > _MANY_JUMPS:
            seconds *= _FOR_JUMPS
        elif survey.contrast > _HIGH_CONTRAST:
            seconds *= _FOR_CONTRAST
        return affordable_faces(levels if _defeats_cycles(survey) else levels[1:], block, seconds)

    def check(self, case: Case, settings: Settings, outline: Outline) -> None:
        assert settings.formulation is not None
        _check_formulation(case, settings.formulation, outline.survey)
        if is_spread() and settings.levels == 1 and _defeats_cycles(outline.survey):
            raise NotSpread("the factorisation that rough, nearly incompressible materials need")

    def unknowns(self, degree: int, dimension: int) -> tuple[int, int]:
        """Whether the system has pressures may not be known yet, so they are always counted."""
        on_face = dimension * math.comb(degree + dimension - 1, dimension - 1)
        return max(on_face, dimension * (dimension + 1) // 2), math.comb(degree + dimension, dimension)
