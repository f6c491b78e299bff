"""The parameters of a case. Each is defined once, and is a pipeline key, a keyword, a dataset dimension and a flag.

This module imports nothing heavy, so that ``hhobench --help`` is instant.
"""

import json
import math
import numbers
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

from hhobench.equations.table import EQUATIONS, equation_kind
from hhobench.errors import InputError, NotApplicable, suggest
from hhobench.geometry.agglomeration.methods import AGGLOMERATIONS
from hhobench.multigrid.coarsening.table import COARSENINGS, DEGREE_COARSENINGS
from hhobench.multigrid.smoothers.table import SMOOTHERS, smoother_kind
from hhobench.problem.parameter import EquationKind, Parameter, parameter
from hhobench.runtime.user_code import check_reference, is_reference

HIGHEST_DEGREE = {2: 6, 3: 4}
DEFAULT_RTOL = 1e-8
# A residual above this is never accepted as round-off, since the answer then has too few digits.
HIGHEST_FLOOR = 1e-3
MANY_ITERATIONS = 45  # The default solver looks for a better method if it expects more.
AUXILIARY_SPACES = tuple(name for name, coarsening in COARSENINGS.items() if coarsening.algebraic)


@dataclass(frozen=True)
class _Problem:
    """The parameters that come before the equations' own."""

    mesh: Any = parameter("a family such as cartesian2d:64, or a mesh file")
    degree: int = parameter("the degree k of the face unknowns", default=1, whole=(0, 6))
    method: str = parameter("the discretisation", "hho", "wg", "hdg", default="hho")
    tau: float | str | None = parameter("HDG's penalty", "1/h", real=(0, math.inf))
    stabilisation: str | None = parameter(
        "the weight of the face residual", "diameter", "ratio", pluggable=True
    )
    stabilisation_scale: float = parameter("a factor on the stabilisation", default=1.0, real=(0, math.inf))
    face_space: str | None = parameter("the unknowns of a bent face", "gradient", "vector", "full")
    geometry: str | None = parameter("whether curved faces keep their shape", "curved", "straight")
    cell_degree: str | None = parameter("the degree of the cell unknowns", "k+1", "k", of_problem=True)

    refinements: int = parameter("rounds of adaptive refinement", default=0, whole=(0, 250))
    marking: float = parameter(
        "the share of the squared estimate that a round marks; 1 is uniform",
        default=0.5,
        real=(0, 1),
        reaches_end=True,
    )

    equation: str = parameter("what is solved", *EQUATIONS, default="diffusion", pluggable=True)
    constants: Any = parameter("a table of numbers that expressions use by name")
    fields: Any = parameter("an .npz file, or a dictionary, of arrays by cell that expressions use by name")
    solution: Any = parameter(
        "an exact solution: gives the source, the boundary data and the errors", of_problem=True, vector=True
    )
    source: Any = parameter("the right-hand side f", of_problem=True, vector=True)
    point_sources: Any = parameter(
        "a table of sources or forces, each with a point at and a value", of_problem=True, vector=True
    )
    dirichlet: Any = parameter("u on the boundary", of_problem=True, vector=True)
    neumann: Any = parameter("K grad u . n, or the traction, on the boundary", of_problem=True, vector=True)
    periodic: Any = parameter(
        "a table of boundary faces with their images under a translation, and any jump of u", of_problem=True
    )
    quantities: Any = parameter(
        "a table of results to add, each the solution at a point, or the mean, min or max of it or of a field",
        of_problem=True,
    )

    end_time: float | None = parameter("solve in time, from t = 0 to this", real=(0, math.inf))
    time_steps: int | None = parameter("how many equal steps in time", whole=(1, 10**8))
    time_scheme: str = parameter("the scheme in time", "bdf2", "bdf1", "sdirk3", default="bdf2")
    initial: Any = parameter("u at t = 0", of_problem=True)
    capacity: Any = parameter("the factor of du/dt", of_problem=True)


# A dataclass takes the fields of its last base first.
_BASES = tuple(dict.fromkeys(kind.parameters for kind in reversed(EQUATIONS.values())))
_OfEquations: Any = type("_OfEquations", _BASES, {})


@dataclass(frozen=True)
class Case(_OfEquations, _Problem):
    """One solve, as the user gave it. None leaves a value to the preset. Make one with `make_case`."""

    solver: str = parameter("auto, multigrid, direct, a peer, or module:callable", default="multigrid")
    preset: str = parameter("sets each solver parameter not given", "fast", "published", default="fast")
    levels: int | str | None = parameter("how many levels, the finest included", "auto", whole=(1, 64))
    agglomeration: Any = parameter(
        "how cells are merged", "auto", "aggressive", *AGGLOMERATIONS, "algebraic", pluggable=True
    )
    coarse_space: str | None = parameter(
        "the coarse unknowns: on agglomerates' faces, or in an auxiliary space", *COARSENINGS
    )
    coarse_degree: int | None = parameter("the degree on coarse levels", whole=(0, 6))
    coarse_operator: str | None = parameter(
        "how a coarse level's matrix is made", "rediscretised", "galerkin"
    )
    degree_coarsening: str | None = parameter(
        "levels of lower degree on the finest mesh, down to coarse_degree", *DEGREE_COARSENINGS
    )
    prolongation: str | None = parameter(
        "what a coarse level passes on", "reconstruction", "cell", "algebraic", pluggable=True
    )
    smoother: str | None = parameter("the patches of faces, or a factor", *SMOOTHERS, pluggable=True)
    drop_tolerance: float | None = parameter("of an incomplete factorisation", real=(0, math.inf))
    relaxation: str | None = parameter("how patches combine", "additive", "multiplicative")
    smoothing_steps: int | None = parameter("steps before and after a coarse correction", whole=(1, 1000))
    damping: float | str | None = parameter("the smoother's factor", "auto", real=(0, math.inf))
    cycle: str | None = parameter("the multigrid cycle", "v", "variable-v", "w", "sawtooth", "slash")
    vertex_cycles: int | None = parameter("cycles in each solve on the vertex space", whole=(1, 1000))
    precision: str | None = parameter(
        "of the matrices and sweeps inside the cycle", "auto", "single", "double"
    )
    krylov: str | None = parameter("the iteration around the cycle", "fgmres", "cg", "fcg", "none")
    rtol: float | None = parameter(
        "the relative residual to reach; by default 1e-8, or the least that round-off allows", real=(0, 1)
    )
    max_iterations: int = parameter("the iteration limit", default=200, whole=(1, 10**6))
    diagnostics: bool = parameter("also measure the constants of the theory", default=False, switch=True)
    ranks: int = parameter("how many processes share the solve, by MPI", default=1, whole=(1, 2**20))

    @property
    def variant(self) -> str:
        """The equation, told apart by the terms that need code of their own."""
        return "transport" if self.equation == "diffusion" and self.velocity is not None else self.equation

    @property
    def kind(self) -> EquationKind:
        return equation_kind(self.variant)

    @property
    def leaves_method_open(self) -> bool:
        """Whether the solver may factorise the system: the case names no solver, and no setting of one."""
        names = [*PARAMETERS]
        is_open = all(
            getattr(self, name) is None for name in names[names.index("levels") : names.index("rtol")]
        )
        is_default = (self.solver, self.preset, self.diagnostics) == ("multigrid", "fast", False)
        return is_open and is_default and self.max_iterations > MANY_ITERATIONS

    @property
    def has_form(self) -> bool:
        """Whether the user's code takes part in the assembly."""
        return is_reference(self.equation) or is_reference(self.stabilisation)

    @property
    def asks_for_auxiliary_space(self) -> bool:
        return (
            self.coarse_space in AUXILIARY_SPACES
            or self.vertex_cycles is not None
            or any(map(_is_algebraic, (self.agglomeration, self.prolongation)))
        )


PARAMETERS: dict[str, Parameter] = {entry.name: entry.metadata["parameter"] for entry in fields(Case)}
PROBLEM_PARAMETERS = tuple(name for name, each in PARAMETERS.items() if each.of_problem)
# Those whose text is an expression, and so may use constants and fields.
EXPRESSION_PARAMETERS = tuple(
    name for name in PROBLEM_PARAMETERS if not PARAMETERS[name].describe() and name != "quantities"
)


def values_of(case: Case, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(case, name) for name in names}


def default_label(name: str) -> Any:
    """How a dataset labels a parameter that a case leaves out."""
    default = DEFAULT_RTOL if name == "rtol" else getattr(Case, name, None)
    return "default" if default is None else default


def _as_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def _table_in(text: str) -> dict[str, Any]:
    """The constants in a flag: ``jump=1e4,angle=0.3``, or a table in inline TOML or JSON."""
    text = text.strip()
    table = text if text.startswith("{") else f"{{{text}}}"
    with suppress(ValueError, RecursionError):
        return json.loads(table)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"table = {table}")["table"]
    raise InputError(f"constants must be names with numbers, such as jump=1e4,angle=0.3, not {text!r}.")


def check_value(name: str, value: Any) -> Any:
    """The value in its standard form. Text, as from a flag, may stand for a number, in any letter case."""
    if name not in PARAMETERS:
        raise InputError(f"Unknown parameter {name!r}. {suggest(name, PARAMETERS)}")
    parameter = PARAMETERS[name]
    if name == "constants" and isinstance(value, str):
        return _table_in(value)
    if parameter.pluggable and callable(value):
        raise InputError(f"{name} must name a function of your own as the text 'module:callable'.")
    if parameter.pluggable and is_reference(value):
        return check_reference(value, name)
    user_labels = name == "agglomeration" and not isinstance(value, str | numbers.Number)
    if user_labels or not parameter.describe():
        return value
    word = str(value).strip().lower()
    if word in parameter.words:
        return word
    if parameter.switch and word in ("true", "false"):
        return word == "true"
    number = _as_number(value)
    if parameter.whole and number.is_integer() and parameter.whole[0] <= number <= parameter.whole[1]:
        return int(number)
    if parameter.real and parameter.real[0] < number < parameter.real[1]:
        return number
    if parameter.real and parameter.reaches_end and number == parameter.real[1]:
        return number
    if parameter.whole or parameter.real or parameter.switch:
        raise InputError(f"{name} must be {parameter.describe()}, not {value!r}.")
    own = " One of your own is written module:callable." if parameter.pluggable else ""
    raise InputError(f"Unknown {name} {value!r}. {suggest(value, parameter.words)}{own}")


def make_case(given: Mapping[str, Any]) -> Case:
    """Check each value on its own. `check_combination` checks them together."""
    values = {
        name: check_value(name, value)
        for name, value in given.items()
        if value is not None or name not in PARAMETERS
    }
    if "mesh" not in values:
        raise InputError("A case needs a mesh, such as 'cartesian2d:64' or a file.")
    return Case(**with_solver_named(values))


def with_solver_named(values: dict[str, Any]) -> dict[str, Any]:
    """The solver "auto" is the default. Naming "multigrid" asks for its own levels, and so for no factorisation."""
    word = str(values.get("solver")).strip().lower()
    if word == "multigrid":
        return {"levels": "auto"} | values
    return values | {"solver": "multigrid"} if word == "auto" else values


def _is_algebraic(value: Any) -> bool:
    return isinstance(value, str) and value == "algebraic"


def _check_coarse_levels(case: Case) -> None:
    if not case.asks_for_auxiliary_space:
        return
    if case.vertex_cycles is not None and case.coarse_space not in (None, "cell-vertex", "vertex"):
        raise NotApplicable(
            f"vertex_cycles is for coarse_space 'cell-vertex' or 'vertex', not {case.coarse_space!r}.",
            "vertex_cycles",
        )
    allowed = {
        "agglomeration": ("algebraic",),
        "prolongation": ("algebraic",),
        "coarse_space": AUXILIARY_SPACES,
        "coarse_operator": ("rediscretised",),
        "degree_coarsening": ("none",),
    }
    for name, value in values_of(case, allowed).items():
        if not (value is None or (isinstance(value, str) and value in allowed[name])):
            shown = f"{name} {value!r}" if isinstance(value, str) or callable(value) else f"{name} by labels"
            raise NotApplicable(
                f"{shown} belongs to agglomerated levels, and this case also asks for algebraic ones.", name
            )


def _check_equation(case: Case) -> None:
    kind = case.kind
    for name, value in values_of(case, {**kind.only, **kind.never}).items():
        is_foreign = name in kind.only and value not in (None, *kind.only[name]) and not is_reference(value)
        if is_foreign or (isinstance(value, str) and value == kind.never.get(name)):
            term = " with a velocity" * (case.variant == "transport")
            raise NotApplicable(f"{name} {value!r} does not apply to equation {case.equation!r}{term}.", name)


def check_combination(case: Case, dimension: int | None) -> None:
    """Raise `NotApplicable` for values that cannot go together. None stands for a mesh not yet read."""
    _check_equation(case)
    if dimension is not None and case.degree > HIGHEST_DEGREE[dimension]:
        raise NotApplicable(
            f"degree goes up to {HIGHEST_DEGREE[dimension]} in {dimension}D, not {case.degree}.", "degree"
        )
    if dimension and case.smoother and dimension not in smoother_kind(case.smoother).memory:
        raise NotApplicable(
            f"smoother {case.smoother!r} needs a {5 - dimension}D mesh. In {dimension}D, use 'face' or 'vertex'.",
            "smoother",
        )
    if case.coarse_degree is not None and case.coarse_degree > case.degree:
        raise NotApplicable(
            f"coarse_degree {case.coarse_degree} is above degree {case.degree}.", "coarse_degree"
        )
    if case.coarse_space == "constant" and case.coarse_degree:
        raise NotApplicable(
            f"coarse_space {case.coarse_space!r} has degree 0, not coarse_degree {case.coarse_degree}.",
            "coarse_space",
        )
    _check_coarse_levels(case)
    if case.drop_tolerance is not None and case.smoother not in (
        None,
        "incomplete-cholesky",
        "incomplete-lu",
    ):
        raise NotApplicable(
            f"drop_tolerance is for smoother 'incomplete-cholesky' or 'incomplete-lu', not {case.smoother!r}.",
            "drop_tolerance",
        )
    smoother = case.smoother if case.drop_tolerance is None else "incomplete-cholesky"
    if is_reference(smoother) and case.relaxation == "additive":
        raise NotApplicable(
            f"relaxation 'additive' is for the built-in smoothers, not {smoother!r}.", "relaxation"
        )
    if is_reference(smoother) and case.damping == "auto":
        raise NotApplicable(f"damping 'auto' is for the built-in smoothers, not {smoother!r}.", "damping")
    if smoother and not smoother_kind(smoother).can_be_additive and case.relaxation == "additive":
        raise NotApplicable(
            f"smoother {smoother!r} is multiplicative. For relaxation 'additive', name the patches.",
            "smoother",
        )
    fixed = {"wg": "k+1", "hdg": "k"}.get(case.method)
    if fixed and case.cell_degree not in (None, fixed):
        raise NotApplicable(
            f"cell_degree {case.cell_degree!r} is for method 'hho'. Method {case.method!r} has {fixed!r}.",
            "cell_degree",
        )
    if is_reference(case.stabilisation) and case.method == "hdg" and case.tau != "1/h":
        raise NotApplicable("Method 'hdg' takes its weight from stabilisation only with tau = '1/h'.", "tau")
    if case.diagnostics and case.periodic is not None:
        raise NotApplicable(
            "diagnostics measure the paper's theory, which has no periodic faces.", "diagnostics"
        )
    if case.tau is not None and case.method != "hdg":
        raise NotApplicable(f"tau is the penalty of method 'hdg', and {case.method!r} has none.", "tau")
    if case.face_space == "gradient" and case.method != "hho":
        raise NotApplicable(
            f"face_space 'gradient' is too small for method {case.method!r}. Use 'full'.", "face_space"
        )
