"""The solver's settings: what the user gave, and the choice of the equation's preset for the rest."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any

from hhobench.discretisation.scheme import Scheme
from hhobench.errors import NotApplicable, NotSpread
from hhobench.geometry.level import Level
from hhobench.multigrid.coarsening.table import COARSENINGS, DEGREE_COARSENINGS
from hhobench.multigrid.outline import Outline
from hhobench.multigrid.smoothers.table import LU_DROP_TOLERANCE
from hhobench.multigrid.survey import Survey
from hhobench.parameters import Case, values_of
from hhobench.runtime.ranks import is_spread
from hhobench.runtime.user_code import is_reference

# On agglomerates, rounding to single precision swamps the weak couplings past this `Survey.stiffness_ratio`.
_SINGLE_AGGLOMERATED = 2e4
# Over an auxiliary space, single precision costs iterations past these condition numbers: of the matrix for
# Gauss-Seidel sweeps, and of a cell and its neighbours for the incomplete factor, which holds their square roots.
_SINGLE_SWEEPS, _SINGLE_FACTOR = 1e10, 1e14
_MANY_THIN = 0.05  # of the cells
# The cycles that smooth only after the coarse correction, and how many times `smoothing_steps` they take there.
ONE_SIDED = {"sawtooth": 2, "slash": 1}


@dataclass(frozen=True)
class Settings:
    """Every parameter of the discretisation and the multigrid, decided."""

    stabilisation: str
    face_space: str
    tau: float | str | None
    levels: int | None  # None until the algebraic levels are built, if it is left to them
    coarse_space: str
    coarse_degree: int
    coarse_operator: str
    degree_coarsening: str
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
    formulation: str | None = None  # of a vector equation

    @property
    def algebraic(self) -> bool:
        return COARSENINGS[self.coarse_space].algebraic


class Preset(ABC):
    """An equation's choices for the parameters that a case leaves out."""

    @abstractmethod
    def agglomeration(self, case: Case) -> str: ...

    @abstractmethod
    def needs_agglomerates(self, case: Case) -> bool:
        """Whether the case gets them however hard its problem is."""

    @abstractmethod
    def prefers_auxiliary_space(self, survey: Survey) -> bool:
        """Whether a case that leaves the choice open gets one, in place of agglomerates."""

    def takes_agglomerates(self, survey: Survey) -> bool:
        """Whether a case that leaves the choice open gets them."""
        return survey.is_form or not self.prefers_auxiliary_space(survey)

    def completed(self, case: Case, survey: Survey) -> Case:
        """The case, with the values that `values` must take as given."""
        return _for_form(case, survey)

    @abstractmethod
    def values(self, case: Case, outline: Outline) -> dict[str, Any]:
        """Fields of `Settings`, adapted to those that the case gives. Those left out are the `_COMMON` ones."""

    @abstractmethod
    def multigrid_seconds(self, level: Level, survey: Survey) -> tuple[float, float] | None:
        """The expected set-up and solve, for each face and each entry of the matrix. None rules out factorising."""

    @abstractmethod
    def coarsest_faces(self, levels: list[Level], survey: Survey) -> int:
        """With ``levels = "auto"``, the first level with at most this many faces is the last."""

    @abstractmethod
    def check(self, case: Case, settings: Settings, outline: Outline) -> None:
        """Raise `NotApplicable` if these settings cannot be used on this problem."""

    @abstractmethod
    def unknowns(self, degree: int, dimension: int) -> tuple[int, int]:
        """Upper estimates of those that a system has for each flat face, and for each cell."""


_COMMON = {
    "stabilisation": "diameter",
    "levels": "auto",
    "coarse_operator": "rediscretised",
    "degree_coarsening": "none",
    "relaxation": "multiplicative",
    "precision": "auto",
}


def agglomeration_of(case: Case, preset: Preset) -> Any:
    """The method, or the user's labels, by which this case's cells would be agglomerated."""
    return preset.agglomeration(case) if case.agglomeration is None else case.agglomeration


def asks_for_agglomerates(case: Case) -> bool:
    """Whether the case gives a value that was meant for agglomerated levels."""
    given = case.agglomeration, case.coarse_space, case.coarse_degree, case.prolongation
    return not case.asks_for_auxiliary_space and (
        case.preset == "published"
        or case.diagnostics
        or isinstance(case.levels, int)
        or case.coarse_operator == "galerkin"
        or case.degree_coarsening not in (None, "none")
        or any(value is not None for value in given)
    )


def implied_smoother(case: Case) -> str | None:
    """The smoother that the case names, or that its other values call for."""
    if case.smoother or case.drop_tolerance is not None:
        return case.smoother or "incomplete-cholesky"
    return "face" if case.relaxation == "additive" else None


def lower_degrees(degree: int, settings: Settings) -> list[int]:
    """Those of the coarse levels that lie on the finest mesh."""
    degrees, lowered = [], DEGREE_COARSENINGS[settings.degree_coarsening]
    while (lower := max(lowered(degree), settings.coarse_degree)) < degree:
        degrees.append(degree := lower)
    return degrees


def with_degree_levels(outline: Outline, degree: int, settings: Settings) -> Outline:
    """The outline with an entry for each of the `lower_degrees`."""
    count = len(lower_degrees(degree, settings)) if outline.faces[0] else 0
    return replace(
        outline,
        cells=outline.cells[:1] * count + outline.cells,
        faces=outline.faces[:1] * count + outline.faces,
    )


def automatic_levels(case: Case, settings: Settings, outline: Outline) -> int:
    small = (level for level, faces in enumerate(outline.faces[1:], 2) if faces <= outline.coarsest_faces)
    by_degree = len(with_degree_levels(outline, case.degree, settings).faces) - len(outline.faces)
    return by_degree + next(small, len(outline.faces))


def _fits_single(outline: Outline, settings: Settings) -> bool:
    """Over an auxiliary space this concerns only the finest smoother. Algebraic levels are in double precision."""
    ratio = outline.survey.stiffness_ratio
    if settings.algebraic and settings.smoother == "incomplete-lu":  # Its pivots stay in double precision.
        return ratio < _SINGLE_AGGLOMERATED
    if not settings.algebraic:
        # A Galerkin matrix may be singular, and nothing is known of the condition of a user's form.
        mild = ratio < _SINGLE_AGGLOMERATED and settings.coarse_operator != "galerkin"
    elif settings.smoother == "incomplete-cholesky":
        mild = ratio < _SINGLE_FACTOR
    else:
        mild = ratio * outline.cells[0] ** (2 / outline.dimension) < _SINGLE_SWEEPS
    return mild and outline.survey.in_single_range and not outline.survey.is_form


def _for_form(case: Case, survey: Survey) -> Case:
    """A user's form takes its model's preset, with these values in place of those that presume the model's matrix."""
    values: dict[str, Any] = {}
    smoother = implied_smoother(case)
    if survey.is_form and case.preset == "fast" and not case.asks_for_auxiliary_space:
        values["coarse_operator"] = "galerkin"
        if survey.is_hard and survey.symmetric and not smoother:
            values["smoother"] = "incomplete-cholesky"
        if not survey.symmetric and not case.coarse_space:
            values["coarse_degree"] = 0  # One constant on a bent face cannot tell inflow from outflow.
    if not survey.symmetric:
        values |= {"krylov": "fgmres", "relaxation": "multiplicative", "damping": 1.0}
        # Galerkin levels lack the upwinding that their size calls for, and sweeps face by face diverge on them.
        if not smoother:
            values |= (
                {"smoother": "auto"}
                if survey.thin > _MANY_THIN
                else {"smoother": "cell", "smoothing_steps": 2}
            )
    return replace(case, **{name: value for name, value in values.items() if getattr(case, name) is None})


def choose_settings(case: Case, preset: Preset, outline: Outline) -> Settings:
    """The values that the case gives, and the preset's for the rest. `check_settings` says if they can be used."""
    case = preset.completed(case, outline.survey)
    given, defaults = (
        values_of(case, (entry.name for entry in fields(Settings))),
        _COMMON | preset.values(case, outline),
    )
    left_out = (name for name, value in given.items() if value is None or (name, value) == ("levels", "auto"))
    chosen: dict[str, Any] = given | {name: defaults.get(name) for name in left_out}
    settings = Settings(**chosen)
    if case.solver != "multigrid" or outline.factor_bytes:
        settings = replace(settings, levels=1)
    elif chosen["levels"] == "auto":
        left_to_coarsening = settings.algebraic and outline.faces[0]
        levels = None if left_to_coarsening else automatic_levels(case, settings, outline)
        settings = replace(settings, levels=levels)
    # This is not refused, because it is what a result's settings give when they are passed back with CG.
    if settings.cycle in ONE_SIDED and settings.krylov == "cg":
        settings = replace(settings, cycle="v")
    if settings.smoother == "incomplete-lu":
        settings = replace(settings, drop_tolerance=case.drop_tolerance or LU_DROP_TOLERANCE)
    if settings.precision == "auto":
        settings = replace(settings, precision="single" if _fits_single(outline, settings) else "double")
    return settings


def notes_on_settings(case: Case, settings: Settings, survey: Survey) -> tuple[str, ...]:
    if case.cycle not in (None, settings.cycle):
        return (
            f"krylov 'cg' needs a symmetric cycle, so the V-cycle ran. For cycle {case.cycle!r}, use 'fcg'.",
        )
    if (case.solver, case.preset, case.relaxation) == (
        "multigrid",
        "published",
        None,
    ) and not survey.symmetric:
        return ("The paper's additive smoother needs a symmetric matrix, so a multiplicative one ran.",)
    return ()


def _check_form(case: Case, settings: Settings, survey: Survey) -> None:
    if settings.coarse_space == "aggregate":
        if survey.symmetric or survey.components > 1 or settings.formulation:
            raise NotApplicable(
                "coarse_space 'aggregate' is for one scalar with a nonsymmetric form.", "coarse_space"
            )
    elif settings.algebraic and (survey.components > 1 or not survey.symmetric):
        raise NotApplicable(
            f"coarse_space {settings.coarse_space!r} needs a symmetric form of one component.", "coarse_space"
        )
    if case.diagnostics and (survey.components > 1 or not survey.symmetric):
        raise NotApplicable("diagnostics need a symmetric form of one component.", "diagnostics")
    if (settings.smoother, settings.krylov) == ("incomplete-lu", "cg") and survey.symmetric:
        raise NotApplicable("smoother 'incomplete-lu' is not symmetric. Give it krylov 'fgmres'.", "smoother")
    symmetric_only = {
        "krylov": ("cg", "fcg"),
        "relaxation": ("additive",),
        "smoother": ("incomplete-cholesky",),
    }
    for name, values in symmetric_only.items():
        if not survey.symmetric and (value := getattr(settings, name)) in values:
            raise NotApplicable(f"{name} {value!r} needs a symmetric matrix, and this one is not.", name)


def check_settings(case: Case, preset: Preset, settings: Settings, outline: Outline) -> Settings:
    cells = with_degree_levels(outline, case.degree, settings).cells
    if (settings.levels or 0) > len(cells) and not (settings.algebraic and outline.faces[0]):
        if is_spread():
            raise NotSpread(f"levels = {settings.levels}, which is more than the pieces allow")
        raise NotApplicable(
            f"levels = {settings.levels} is more than this mesh allows: it has {len(cells)}, "
            f"of {', '.join(map(str, cells))} cells.",
            "levels",
        )
    if case.solver == "multigrid":
        _check_form(case, settings, outline.survey)
    preset.check(case, settings, outline)
    return settings


def finest_scheme(case: Case, settings: Settings) -> Scheme:
    weight = settings.tau if isinstance(settings.tau, float) else settings.stabilisation
    return Scheme(
        case.degree, case.method, settings.face_space, weight, settings.formulation, case.stabilisation_scale
    )


def coarse_scheme(finest: Scheme, settings: Settings, model: bool) -> Scheme:
    """That of polynomial levels. The ``model`` of a form has a built-in stabilisation."""
    weight = "diameter" if model and is_reference(settings.stabilisation) else settings.stabilisation
    return replace(finest, degree=settings.coarse_degree, method="hho", stabilisation=weight)
