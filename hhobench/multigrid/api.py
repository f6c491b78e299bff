"""The public multigrid: `build` makes a cycle for a system, from the same steps as `hhobench.solve`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from operator import matmul
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from hhobench.errors import InputError, suggest
from hhobench.linalg.border import SharedMatrix
from hhobench.linalg.exact_solvers import CoarsestFailure
from hhobench.linalg.krylov import GiveUp, iterate
from hhobench.linalg.stopping import Tolerance
from hhobench.linalg.vectors import magnitude
from hhobench.multigrid.cycles import Levels, build_levels
from hhobench.multigrid.interface import Grid
from hhobench.multigrid.plan import coarse_steps, first_steps
from hhobench.multigrid.settings import Settings, check_settings, choose_settings
from hhobench.parameters import DEFAULT_RTOL, HIGHEST_FLOOR, PARAMETERS, Case, check_combination, check_value
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import total
from hhobench.runtime.steps import Evaluation, known, step
from hhobench.runtime.threads import using_threads

# These settings were decided when the system was assembled.
OF_SYSTEM = ("stabilisation", "face_space", "tau", "formulation")
_KEYWORDS = (
    "preset",
    "agglomeration",
    *(entry.name for entry in fields(Settings) if entry.name not in OF_SYSTEM),
)
_COARSENING = ("coarse_space", "coarse_operator", "degree_coarsening")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What `Multigrid.solve` returns. All but the vector ``solution`` mean what they do in a `Result`."""

    solution: Floats
    status: str
    reason: str
    iterations: int
    residual: float
    residual_history: tuple[float, ...]
    work_units: float | None


class HasLevels:
    """Levels that a user can look at. Level 1 is the finest."""

    _levels: Levels

    def __repr__(self) -> str:
        lines, levels = (
            [f"{'level':>5} {'cells':>10} {'unknowns':>10} {'entries':>12} {'degree':>6}"],
            self._levels,
        )
        for number, (cells, matrix, degree) in enumerate(
            zip(levels.cells, levels.matrices, levels.degrees, strict=True), 1
        ):
            lines.append(f"{number:5} {cells:10} {matrix.shape[0]:10} {matrix.entries:12} {degree:6}")
        return "\n".join(lines)

    @property
    def levels(self) -> int:
        return len(self._levels.matrices)

    @property
    def agglomerates(self) -> list[Indices]:
        """For each coarse level, the agglomerate of each cell of the mesh."""
        return self._levels.agglomerates()

    def _index(self, level: int, first: int) -> int:
        if level not in range(first, self.levels + 1):
            raise InputError(f"level must be from {first} to {self.levels}, not {level!r}.")
        return int(level) - first

    def matrix(self, level: int = 1) -> csr_array:
        """The level's matrix: condensed, on L²-orthonormal face unknowns, unless the level is algebraic."""
        return self._levels.matrices[self._index(level, 1)].to_scipy()  # type: ignore[union-attr]

    def prolongation(self, level: int = 2) -> csr_array:
        """The prolongation from this level to the next finer one."""
        return reduce(
            matmul, (factor.to_scipy() for factor in self._levels.prolongations[self._index(level, 2)])
        )


class Multigrid(HasLevels):
    """A cycle with its levels. Made by `build`.

    SciPy's iterations take it as their preconditioner ``M``.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, finest: Grid, levels: Levels, settings: Settings, threads: int | None) -> None:
        self._levels, self._settings, self._threads = (
            levels,
            replace(settings, levels=len(levels.matrices)),
            threads,
        )
        self._finest, self.shape = finest, levels.matrices[0].shape
        self._lock = Lock()  # The cycle has one set of work vectors.

    @property
    def operator_complexity(self) -> float:
        """The entries of all levels' matrices over those of the finest."""
        every, finest = total([self._levels.entries, self._levels.matrices[0].entries])
        return every / finest if finest else 1.0

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `build`, with the preset's choices filled in."""
        values = vars(self._settings)
        return {name: value for name, value in values.items() if value is not None and name not in OF_SYSTEM}

    def _vector(self, given: ArrayLike) -> Floats:
        vector, size = np.ravel(given), self.shape[0]
        if len(vector) != size or vector.dtype.kind not in "biuf" or not np.isfinite(vector).all():
            raise InputError(f"A vector for this system needs {size} finite real entries.")
        return np.array(vector, np.float64)

    def matvec(self, residual: ArrayLike) -> Floats:
        """One cycle from a zero start, which approximates the inverse of `matrix`. It is never one-sided."""
        vector, out, cycle = self._vector(residual), np.empty(self.shape[0]), self._levels.symmetric_cycle
        assert cycle is not None
        scale = magnitude(vector) or 1.0
        with self._lock, using_threads(self._threads):
            cycle(vector / scale, out)
        return out * scale

    def _symmetrised(self) -> "Multigrid":
        """The V-cycle with the same parts, in CG."""
        levels = replace(self._levels, cycle=self._levels.symmetric_cycle)
        return Multigrid(self._finest, levels, replace(self._settings, cycle="v", krylov="cg"), self._threads)

    @cached_property
    def _null_space(self) -> Any:
        level, equation, operator, _ = self._finest
        return equation.null_space(level, operator)

    def _iterate(
        self,
        rhs: Floats,
        tolerance: Tolerance,
        limit: int,
        start: Floats | None = None,
        give_up: GiveUp | None = None,
    ) -> Outcome:
        matrix, null_space, levels = self._finest.operator.system, self._null_space, self._levels
        assert levels.cycle is not None
        try:
            with self._lock, using_threads(self._threads):
                found = iterate(
                    self._settings.krylov,
                    matrix,
                    levels.cycle,
                    rhs,
                    tolerance._replace(weights=self._finest.residual_weights()),
                    limit,
                    null_space=null_space,
                    start=start,
                    give_up=give_up,
                )
        except CoarsestFailure as failure:
            return Outcome(np.full_like(rhs, np.nan), "failed", str(failure), 0, np.nan, (), None)
        if isinstance(matrix, SharedMatrix):
            matrix.border.agree(found.solution)
        work = total(found.entries) / max(total(matrix.entries), 1) if levels.knows_work else None
        iterations = len(found.history) - 1
        return Outcome(
            found.solution, found.status, found.reason, iterations, found.residual, found.history, work
        )

    def solve(
        self,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        rtol: float | None = None,
        max_iterations: int = 200,
    ) -> Outcome:
        """Iterate from ``x0`` until |b - A x| <= rtol |b|: by default 1e-8, or the least that round-off allows.

        If that fails nothing is raised, so check the ``status``.
        """
        tolerance = (
            Tolerance(DEFAULT_RTOL, HIGHEST_FLOOR) if rtol is None else Tolerance(check_value("rtol", rtol))
        )
        limit = check_value("max_iterations", max_iterations)
        return self._iterate(self._vector(b), tolerance, limit, None if x0 is None else self._vector(x0))


def _coarsening_keywords(coarsening: Any, given: dict[str, Any]) -> dict[str, Any]:
    keys = {word: name for name in _COARSENING for word in PARAMETERS[name].words}
    for word in coarsening if isinstance(coarsening, list | tuple) else [coarsening]:
        if not isinstance(word, str) or word not in keys:
            raise InputError(f"Unknown coarsening {word!r}. {suggest(word, keys)}", "coarsening")
        if given.setdefault(keys[word], word) != word:
            raise InputError(f"{keys[word]} cannot be both {given[keys[word]]!r} and {word!r}.", "coarsening")
    return given


def _case(system: Any, given: dict[str, Any]) -> Case:
    """The case that these keywords and the system's discretisation make."""
    scheme = system._grid.operator.scheme
    values: dict[str, Any] = {"levels": "auto"}  # A cycle is asked for, and not the default solver.
    for name, value in given.items():
        if name not in _KEYWORDS:
            raise InputError(f"Unknown parameter {name!r} of a multigrid. {suggest(name, _KEYWORDS)}")
        values[name] = value if PARAMETERS[name].pluggable and callable(value) else check_value(name, value)
    if scheme.method == "hdg":
        values["tau"] = "1/h" if isinstance(scheme.stabilisation, str) else scheme.stabilisation
    if isinstance(scheme.stabilisation, str):
        values["stabilisation"] = scheme.stabilisation
    if scheme.face_space == "vector" and not system._grid.level.flat.all():
        values["face_space"] = (
            "vector"  # Such a bent face lacks the constant, which the cheaper coarse spaces need.
        )
    model = system._grid.equation.model
    name = getattr(model, "name", type(model).__name__.lower())
    return Case(
        system._mesh,
        scheme.degree,
        scheme.method,
        equation=name,
        formulation=scheme.formulation,
        stabilisation_scale=scheme.stabilisation_scale,
        **values,
    )


def build(
    system: Any,
    coarsening: str | Sequence[str] = (),
    smoother: str | Callable[..., Any] | None = None,
    *,
    threads: int | None = None,
    **parameters: Any,
) -> Multigrid:
    """A cycle for a system from `hho.assemble` or `hhobench.setup`, or for the one that a user's solver is given.

    The keywords are a pipeline's keys for the multigrid, and the preset chooses those that are left out.
    ``coarsening`` is short for values of ``coarse_space``, ``coarse_operator`` and ``degree_coarsening``.
    """
    if getattr(system, "_grid", None) is None:
        raise InputError(
            "A multigrid needs a system with its mesh, from hho.assemble or hhobench.setup, "
            f"not a {type(system).__name__}."
        )
    given = {name: value for name, value in {"smoother": smoother, **parameters}.items() if value is not None}
    case = _case(system, _coarsening_keywords(() if coarsening is None else coarsening, given))
    (level, equation, operator, _), evaluate = system._grid, Evaluation()
    preset, scheme = equation.preset, operator.scheme
    check_combination(case, level.dimension)
    with using_threads(threads):
        first = first_steps(
            case, preset, known("mesh", system._mesh), known("geometry", level), known("equation", equation)
        )
        outline = evaluate(first.outline)
        settings = replace(choose_settings(case, preset, outline), face_space=scheme.face_space)
        check_settings(case, preset, settings, outline)
        space = step("face_space", lambda: equation.face_space(level, scheme))
        coarse = coarse_steps(case, first, outline, settings, scheme, space, known("operator", operator))
        hierarchy = evaluate(first.hierarchy) if first.hierarchy else None
        finest = Grid(level, equation, operator, evaluate(first.survey).conductances)
        operators, transfers, auxiliary = ([evaluate(each) for each in steps] for steps in coarse)
        levels = build_levels(finest, settings, hierarchy, operators, transfers, auxiliary)
    return Multigrid(finest, levels, settings, threads)
