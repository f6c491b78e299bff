"""The presets' choices for diffusion."""

import math
from typing import Any

from hhobench.errors import NotApplicable
from hhobench.geometry.border import free_faces
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import parse_family
from hhobench.multigrid.outline import Outline
from hhobench.multigrid.settings import ONE_SIDED, Preset, Settings, asks_for_agglomerates, implied_smoother
from hhobench.multigrid.smoothers.table import smoother_kind
from hhobench.multigrid.survey import TETRAHEDRA, Survey
from hhobench.parameters import AUXILIARY_SPACES, Case

_PUBLISHED_AGGLOMERATION = {
    "cartesian2d": "blocks",
    "cartesian3d": "blocks",
    "reptile": "tiles",
    "voronoi": "linkage",
}
# With `levels = "auto"`, a level is small enough to be the last with at most a hundredth of the finest level's
# faces, or the nearer of these bounds. By dimension.
_COARSEST_FACES = {2: (400, 2000), 3: (200, 1000)}
# Past this contrast, agglomerated levels need more smoothing for the singularities at the corners of materials.
_HIGH_CONTRAST = 100
# Past this `Survey.unevenness`, as in 3D, the smoother limits the cycle, and more sweeps pay for themselves.
_UNEVEN = 0.3
_LARGE_AGGLOMERATE = 6  # cells, in 2D
# Past these shares of the cells, an auxiliary space gets the vertices, and the incomplete Cholesky smoother.
_MANY_SKEWED, _MANY_THIN = 0.01, 0.002
_TIGHT_TOLERANCE, _SLASH_TOLERANCE, _LOOSE_TOLERANCE = 0.1, 0.2, 0.3
_MOST_STEPS = 16


def _asks_for_agglomerates(case: Case) -> bool:
    return asks_for_agglomerates(case) or (case.face_space is not None and not case.asks_for_auxiliary_space)


def _prefers_auxiliary_space(survey: Survey) -> bool:
    return survey.is_hard or (survey.suits_vertices and survey.cells_per_vertex > TETRAHEDRA)


def _has_weak_penalty(case: Case) -> bool:
    """Whether the stabilisation's weight stays the same as the mesh is refined."""
    return case.method == "hdg" and case.tau != "1/h"


def _coarse_space(case: Case, survey: Survey, dimension: int) -> str:
    if case.coarse_space:
        return case.coarse_space
    if case.vertex_cycles is not None:
        return "cell-vertex"
    if case.asks_for_auxiliary_space or (
        _prefers_auxiliary_space(survey) and not survey.is_form and not _asks_for_agglomerates(case)
    ):
        # In 3D, thin cells need the cell space even where they are skewed.
        if survey.suits_vertices or (dimension == 2 and survey.skewed > _MANY_SKEWED and not survey.is_rough):
            return "cell-vertex" if _has_weak_penalty(case) else "vertex"
        return "cell-vertex" if survey.skewed > _MANY_SKEWED else "cell"
    paper = case.preset == "published" or case.coarse_degree is not None or case.face_space is not None
    return "polynomial" if paper else "constant"


def _cholesky_steps(case: Case, outline: Outline, survey: Survey) -> int:
    """Skewed cells in 3D leave the factor a condition number that grows with their skewness.

    On a small mesh it is also bounded by the square of the cells along a side. Chebyshev's iteration divides it by
    the square of its steps.
    """
    if outline.dimension == 2:
        return 1
    if survey.skewed <= _MANY_SKEWED:
        # From degree 2 on, the count with one step grows by nearly half when the mesh is refined.
        return 2 if case.degree >= 2 else 1
    condition = min(survey.skewness, outline.cells[0] ** (2 / 3) / 5)
    return min(max(round(math.sqrt(condition) / 4), 1), _MOST_STEPS)


def _vertex_cycles(case: Case, outline: Outline, survey: Survey, space: str, steps: int) -> int | None:
    """The cheaper a cycle on the vertices is beside the smoothing on the faces, the more of them are taken."""
    if space != "cell-vertex":
        return 1 if space == "vertex" else None
    block = math.comb(case.degree + outline.dimension - 1, case.degree)
    return min(max(round(block * math.sqrt(steps * outline.faces[0] / survey.vertices)), 2), _MOST_STEPS)


def _smoother(case: Case, survey: Survey, coarse_space: str) -> str:
    weak_penalty = _has_weak_penalty(case)
    if implied := implied_smoother(case):
        return implied
    if case.preset == "published":
        return "face"
    if coarse_space == "vertex" and survey.suits_vertices and not weak_penalty:
        return "auto"
    is_misshapen = survey.thin > _MANY_THIN or survey.skewed > _MANY_SKEWED
    if coarse_space in AUXILIARY_SPACES and (weak_penalty or is_misshapen):
        return "incomplete-cholesky"
    return "cell" if weak_penalty else "auto"


def _cycle(case: Case, outline: Outline, coarse_space: str, smoother: str) -> str:
    """A one-sided cycle is quicker than the V-cycle only while both converge fast, so it needs the preset's tuning.

    CG needs a symmetric cycle, and the theory's constants describe one.
    """
    survey, algebraic = outline.survey, coarse_space in AUXILIARY_SPACES
    if case.cycle:
        return case.cycle
    tuned = any(value is not None for value in (case.agglomeration, case.smoothing_steps, case.damping))
    if case.preset == "fast" and case.krylov in (None, "fcg") and not (tuned or case.diagnostics):
        if (coarse_space, smoother) == ("constant", "auto") and not survey.is_hard:
            return "sawtooth"
        if smoother == "incomplete-cholesky":
            # The higher modes of thin cells in 3D need smoothing on both sides.
            gains = coarse_space == "cell" and (outline.dimension == 2 or case.degree == 0)
        else:
            gains = smoother == "auto" and (coarse_space == "cell" or (algebraic and outline.dimension == 2))
        # A step in time starts near its answer, where few iterations count for more than cheap ones.
        if gains and case.time_steps is None:
            return "slash"
    return (
        "variable-v" if survey.contrast > _HIGH_CONTRAST and case.preset == "fast" and not algebraic else "v"
    )


def _face_sweeps(case: Case, outline: Outline, cycle: str) -> int:
    """On agglomerated levels. Larger agglomerates leave more to the smoother, but take less time to set up."""
    ratio = outline.cells[0] / outline.cells[1] if len(outline.cells) > 1 else 1.0
    is_uneven = outline.survey.unevenness > _UNEVEN
    if outline.dimension == 2 and case.degree == 1 and ratio > _LARGE_AGGLOMERATE:
        return 4 if cycle == "sawtooth" and not is_uneven else 5
    return 4 if outline.dimension == 3 or is_uneven else 3


def _steps(case: Case, outline: Outline, coarse_space: str, smoother: str, cycle: str) -> int:
    algebraic = coarse_space in AUXILIARY_SPACES
    high_contrast = outline.survey.contrast > _HIGH_CONTRAST and not algebraic
    if case.preset == "published":
        return 5
    if smoother == "incomplete-cholesky":
        return _cholesky_steps(case, outline, outline.survey)
    if smoother not in ("auto", "face"):
        return 2 if high_contrast or _has_weak_penalty(case) else 1
    if algebraic and coarse_space != "vertex":
        return 3 if cycle == "slash" else 2
    return (5 if high_contrast else _face_sweeps(case, outline, cycle)) * (2 if cycle == "slash" else 1)


def _damping(outline: Outline, coarse_space: str, smoother: str, cycle: str, steps: int) -> float:
    """Of multiplicative relaxation. Many sweeps in one direction allow more over-relaxation."""
    if smoother == "incomplete-cholesky" and steps == 1:
        # One Chebyshev step over-relaxes by 1.4. That leaves part of the oscillation that a coarse correction
        # brings in, which the factor would otherwise remove.
        return 0.7 if cycle == "slash" else 0.8
    if smoother != "auto":
        return 1.0
    if coarse_space == "vertex":
        return 1.45 if outline.dimension == 3 or cycle == "slash" else 1.3
    if coarse_space in AUXILIARY_SPACES:
        return 1.1 if cycle == "slash" else 1.15
    around_small_polygons = outline.dimension == 2 and outline.survey.unevenness > _UNEVEN
    return 1.45 if cycle == "sawtooth" and around_small_polygons else 1.3


def _drop_tolerance(coarse_space: str, cycle: str) -> float:
    """Skewed cells need more fill, and so does a factor that is applied once in a cycle."""
    if coarse_space != "cell":
        return _TIGHT_TOLERANCE
    return _SLASH_TOLERANCE if cycle == "slash" else _LOOSE_TOLERANCE


def _smoothing(case: Case, outline: Outline, coarse_space: str) -> dict[str, Any]:
    published, smoother = case.preset == "published", _smoother(case, outline.survey, coarse_space)
    multiplicative_only = (
        case.drop_tolerance is not None or not smoother_kind(case.smoother or "face").can_be_additive
    )
    additive = case.relaxation == "additive" or (
        published and not case.relaxation and not multiplicative_only
    )
    cycle = _cycle(case, outline, coarse_space, smoother)
    steps = case.smoothing_steps or _steps(case, outline, coarse_space, smoother, cycle)
    damping: float | str = 0.2 if published else "auto"
    if not additive:
        damping = _damping(outline, coarse_space, smoother, cycle, steps)
    return {
        "smoother": smoother,
        "drop_tolerance": _drop_tolerance(coarse_space, cycle) if smoother == "incomplete-cholesky" else None,
        "relaxation": "additive" if additive else "multiplicative",
        "smoothing_steps": steps,
        "damping": damping,
        "cycle": cycle,
        "krylov": "fgmres" if published else "fcg" if cycle in ONE_SIDED else "cg",
    }


class DiffusionPreset(Preset):
    def agglomeration(self, case: Case) -> str:
        if case.preset != "published":
            # Larger agglomerates might not allow a given number of levels.
            return "aggressive" if case.degree <= 1 and not isinstance(case.levels, int) else "auto"
        if case.refinements:
            return "auto"
        if isinstance(case.mesh, Mesh):
            return _PUBLISHED_AGGLOMERATION.get(case.mesh.family, "auto")
        family = parse_family(case.mesh) if isinstance(case.mesh, str) else None
        return _PUBLISHED_AGGLOMERATION.get(family.name if family else "", "auto")

    def needs_agglomerates(self, case: Case) -> bool:
        return _asks_for_agglomerates(case)

    def prefers_auxiliary_space(self, survey: Survey) -> bool:
        return _prefers_auxiliary_space(survey)

    def values(self, case: Case, outline: Outline) -> dict[str, Any]:
        survey, published = outline.survey, case.preset == "published"
        coarse_space = _coarse_space(case, survey, outline.dimension)
        algebraic = coarse_space in AUXILIARY_SPACES
        if case.method != "hho":
            face_space = "full"
        else:
            face_space = "vector" if published else "full" if survey.anisotropic else "gradient"
        keeps_degree = algebraic or (published and case.degree_coarsening in (None, "none"))
        coarse_degree = case.degree if keeps_degree else min(case.degree, 1)
        smoothing = _smoothing(case, outline, coarse_space)
        steps = smoothing["smoothing_steps"]
        return smoothing | {
            "face_space": face_space,
            "tau": 1.0 if case.method == "hdg" else None,
            "coarse_space": coarse_space,
            "coarse_degree": 0 if coarse_space in ("constant", "vertex") else coarse_degree,
            "prolongation": "algebraic" if algebraic else "reconstruction",
            "vertex_cycles": _vertex_cycles(case, outline, survey, coarse_space, steps),
            "precision": "double" if published else "auto",
        }

    def multigrid_seconds(self, level: Level, survey: Survey) -> tuple[float, float] | None:
        # Beside the vertex space, a factorisation saves too seldom to pay for the analysis that finds out.
        if not survey.is_hard or survey.suits_vertices:
            return None
        return (2.8e-6, 70e-9) if survey.skewed > _MANY_SKEWED else (1.2e-6, 30e-9)

    def coarsest_faces(self, levels: list[Level], survey: Survey) -> int:
        least, most = _COARSEST_FACES[levels[0].dimension]
        return min(max(free_faces(levels[0]) // 100, least), most)

    def check(self, case: Case, settings: Settings, outline: Outline) -> None:
        if settings.face_space == "gradient" and outline.survey.anisotropic and outline.warped:
            raise NotApplicable(
                "face_space 'gradient' cannot hold a tensor's flux through warped faces. Use 'full'.",
                "face_space",
            )

    def unknowns(self, degree: int, dimension: int) -> tuple[int, int]:
        return math.comb(degree + dimension - 1, dimension - 1), 0
