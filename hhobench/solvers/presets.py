"""The solver's settings: what the user gave, and the preset's choice for the rest."""

import math
from dataclasses import dataclass, fields
from typing import Any

from hhobench.discretisation.scheme import CONSTANT_FACES, Scheme
from hhobench.errors import NotApplicable
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import parse_family
from hhobench.multigrid.survey import Survey
from hhobench.parameters import AUXILIARY_SPACES, Case, asks_for_agglomerates, asks_for_auxiliary_space
from hhobench.solvers.outline import Outline

_PUBLISHED_AGGLOMERATION = {
    "cartesian2d": "blocks",
    "cartesian3d": "blocks",
    "reptile": "tiles",
    "voronoi": "linkage",
}
# With `levels = "auto"`, a level is small enough to be the last with at most a hundredth of the finest level's
# faces, or the nearer of these bounds. By dimension.
_COARSEST_FACES = {2: (400, 2000), 3: (200, 1000)}
# Past this contrast, agglomerated levels need more smoothing for the modes that cling to the corners of materials.
_HIGH_CONTRAST = 100
# Past these shares of the cells, an auxiliary space gets the vertices, and the incomplete Cholesky smoother.
_MANY_SKEWED, _MANY_THIN = 0.01, 0.002
_TIGHT_TOLERANCE, _LOOSE_TOLERANCE = 0.1, 0.3
_MOST_STEPS = 16
# Over an auxiliary space, single precision costs iterations past these condition numbers: of the matrix for
# Gauss-Seidel sweeps, and of a cell and its neighbours for the incomplete factor, which holds their square roots.
_SINGLE_SWEEPS, _SINGLE_FACTOR = 1e10, 1e14


@dataclass(frozen=True)
class Settings:
    """Every parameter of the discretisation and the multigrid, decided."""

    stabilisation: str
    face_space: str
    tau: float | str | None
    levels: int | None  # None until the algebraic levels are built, if it is left to them
    coarse_space: str
    coarse_degree: int
    prolongation: str
    smoother: str
    drop_tolerance: float | None
    relaxation: str
    smoothing_steps: int
    damping: float | str
    cycle: str
    vertex_cycles: int | None
    precision: str
    krylov: str

    @property
    def algebraic(self) -> bool:
        return self.coarse_space in AUXILIARY_SPACES


def agglomeration_of(case: Case) -> Any:
    """For a case with agglomerated levels."""
    if case.agglomeration is not None:
        return case.agglomeration
    if case.preset != "published":
        return "auto"
    if isinstance(case.mesh, Mesh):
        return _PUBLISHED_AGGLOMERATION.get(case.mesh.family, "auto")
    family = parse_family(case.mesh) if isinstance(case.mesh, str) else None
    return _PUBLISHED_AGGLOMERATION.get(family.name if family else "", "auto")


def automatic_levels(outline: Outline) -> int:
    least, most = _COARSEST_FACES[outline.dimension]
    limit = min(max(outline.faces[0] // 100, least), most)
    small = (level for level, faces in enumerate(outline.faces[1:], 2) if faces <= limit)
    return next(small, len(outline.faces))


def _coarse_space(case: Case, survey: Survey) -> str:
    if case.coarse_space:
        return case.coarse_space
    if case.vertex_cycles is not None:
        return "cell-vertex"
    if asks_for_auxiliary_space(case) or (survey.is_hard and not asks_for_agglomerates(case)):
        return "cell-vertex" if survey.skewed > _MANY_SKEWED else "cell"
    paper = case.preset == "published" or case.coarse_degree is not None or case.face_space is not None
    return "polynomial" if paper else "constant"


def _cholesky_steps(outline: Outline, survey: Survey) -> int:
    """Skewed cells in 3D leave the factor a condition number that grows with their skewness.

    On a small mesh it is also bounded by the square of the cells along a side. Chebyshev's iteration divides it by
    the square of its steps.
    """
    if outline.dimension == 2 or survey.skewed <= _MANY_SKEWED:
        return 1
    condition = min(survey.skewness, outline.cells[0] ** (2 / 3) / 5)
    return min(max(round(math.sqrt(condition) / 4), 1), _MOST_STEPS)


def _vertex_cycles(case: Case, outline: Outline, survey: Survey, space: str, steps: int) -> int | None:
    """More of them, the cheaper they are beside the smoothing on the faces."""
    if space != "cell-vertex":
        return None
    block = math.comb(case.degree + outline.dimension - 1, case.degree)
    return min(max(round(block * math.sqrt(steps * outline.faces[0] / survey.vertices)), 2), _MOST_STEPS)


def _smoothing(case: Case, outline: Outline, survey: Survey, coarse_space: str) -> dict[str, Any]:
    algebraic = coarse_space in AUXILIARY_SPACES
    published, weak_penalty = case.preset == "published", case.method == "hdg" and case.tau != "1/h"
    multiplicative_only = case.smoother in ("auto", "incomplete-cholesky") or case.drop_tolerance is not None
    additive = case.relaxation == "additive" or (
        published and not case.relaxation and not multiplicative_only
    )
    if case.smoother:
        smoother = case.smoother
    elif case.drop_tolerance is not None:
        smoother = "incomplete-cholesky"
    elif additive or published:
        smoother = "face"
    elif algebraic and (weak_penalty or survey.thin > _MANY_THIN or survey.skewed > _MANY_SKEWED):
        smoother = "incomplete-cholesky"
    else:
        smoother = "cell" if weak_penalty else "auto"

    high_contrast = survey.contrast > _HIGH_CONTRAST and not algebraic
    if published:
        steps = 5
    elif smoother == "incomplete-cholesky":
        steps = _cholesky_steps(outline, survey)
    elif smoother in ("auto", "face") and algebraic:
        steps = 2 if case.degree else 1
    elif smoother in ("auto", "face"):
        steps = 5 if high_contrast else 3
    else:
        steps = 2 if high_contrast or weak_penalty else 1
    damping: float | str = 1.0
    if additive:
        damping = 0.2 if published else "auto"
    elif smoother == "auto":
        damping = 1.0 if algebraic else 1.3
    elif smoother == "incomplete-cholesky" and (case.smoothing_steps or steps) == 1:
        # Chebyshev's one step overshoots on the rough part of a correction, which the factor alone would remove.
        damping = 0.8
    # A block's norm grows with its size. Skewed cells need the tighter tolerance at every degree.
    tolerance = _LOOSE_TOLERANCE if case.degree and coarse_space == "cell" else _TIGHT_TOLERANCE
    return {
        "smoother": smoother,
        "drop_tolerance": tolerance if smoother == "incomplete-cholesky" else None,
        "relaxation": "additive" if additive else "multiplicative",
        "smoothing_steps": steps,
        "damping": damping,
        "cycle": "variable-v" if high_contrast and not published else "v",
    }


def _preset_values(case: Case, outline: Outline, survey: Survey) -> dict[str, Any]:
    """The preset's choices, bent to suit what the user gave."""
    published, coarse_space = case.preset == "published", _coarse_space(case, survey)
    algebraic = coarse_space in AUXILIARY_SPACES
    if case.method != "hho":
        face_space = "full"
    else:
        face_space = "vector" if published else "full" if survey.anisotropic else "gradient"
    coarse_degree = case.degree if published or algebraic else min(case.degree, 1)
    smoothing = _smoothing(case, outline, survey, coarse_space)
    steps = case.smoothing_steps or smoothing["smoothing_steps"]
    return smoothing | {
        "stabilisation": "diameter",
        "face_space": face_space,
        "tau": 1.0 if case.method == "hdg" else None,
        "levels": "auto",
        "coarse_space": coarse_space,
        "coarse_degree": 0 if coarse_space == "constant" else coarse_degree,
        "prolongation": "algebraic" if algebraic else "reconstruction",
        "vertex_cycles": _vertex_cycles(case, outline, survey, coarse_space, steps),
        "precision": "double" if published else "auto",
        "krylov": "fgmres" if published else "cg",
    }


def _levels(case: Case, outline: Outline, algebraic: bool) -> int | None:
    if case.solver != "multigrid":
        return 1
    if not isinstance(case.levels, int):
        return automatic_levels(outline) if not algebraic or not outline.faces[0] else None
    if case.levels > len(outline.cells) and not (algebraic and outline.faces[0]):
        sizes = ", ".join(map(str, outline.cells))
        raise NotApplicable(
            f"levels = {case.levels} is more than this mesh allows: it has {len(outline.cells)}, of {sizes} cells."
        )
    return case.levels


def _fits_single(outline: Outline, survey: Survey, smoother: str) -> bool:
    """For the finest smoother over an auxiliary space. The algebraic levels are always in double precision."""
    if smoother == "incomplete-cholesky":
        return survey.in_single_range and survey.stiffness_ratio < _SINGLE_FACTOR
    condition = survey.stiffness_ratio * outline.cells[0] ** (2 / outline.dimension)
    return survey.in_single_range and condition < _SINGLE_SWEEPS


def resolve(case: Case, outline: Outline) -> Settings:
    survey = outline.survey
    assert survey is not None
    given = {entry.name: getattr(case, entry.name) for entry in fields(Settings)}
    chosen = _preset_values(case, outline, survey) | {
        name: value for name, value in given.items() if value is not None
    }
    algebraic = chosen["coarse_space"] in AUXILIARY_SPACES
    chosen["levels"] = _levels(case, outline, algebraic)
    if chosen["face_space"] == "gradient" and survey.anisotropic and outline.warped:
        raise NotApplicable(
            "face_space 'gradient' cannot hold a tensor's flux through warped faces. Use 'full'."
        )
    if chosen["precision"] == "auto":
        fits = _fits_single(outline, survey, chosen["smoother"]) if algebraic else outline.fits_single
        chosen["precision"] = "single" if fits else "double"
    return Settings(**chosen)


def schemes_of(case: Case, settings: Settings) -> tuple[Scheme, Scheme]:
    """The discretisations of the finest level and of the agglomerated ones."""
    weight = settings.tau if isinstance(settings.tau, float) else settings.stabilisation
    finest = Scheme(case.degree, case.method, settings.face_space, weight)
    if settings.coarse_space == "constant":
        return finest, CONSTANT_FACES
    return finest, Scheme(settings.coarse_degree, "hho", settings.face_space, settings.stabilisation)
