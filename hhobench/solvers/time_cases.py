"""What the parameters of time mean for a case, and the checks of them that need no mesh."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hhobench.errors import InputError, NotApplicable, about_parameter
from hhobench.parameters import EXPRESSION_PARAMETERS, Case
from hhobench.problem.cell_values import read_cell_data
from hhobench.problem.expressions.names import COMPARISON, Names, bind, read_constants, words_in
from hhobench.problem.field_files import field_names
from hhobench.solvers.time_schemes import SCHEMES

OF_TIME = ("initial", "capacity")  # the values that the steps in time read, and the equation does not
_DATA = ("solution", "source", "point_sources", "dirichlet", "neumann", "robin", "periodic", "initial")


def has_time(case: Case) -> bool:
    """Whether t is the time. A constant or a field of that name hides it."""
    if case.end_time is None:
        return False
    fields = () if case.fields is None else field_names(case.fields)
    return "t" not in (*read_constants(case.constants), *(name.lower() for name in fields))


def at_time(case: Case, time: float | None = None) -> Case:
    """The case with t as one of its constants, by default at the end. Its matrix is the same at any time."""
    if case.end_time is None:
        return case
    if case.solution is None and case.source is None and (case.initial is not None or varies_in_time(case)):
        case = replace(case, source=0)  # No default solution, even at a time when all the data are zero.
    if not has_time(case):
        return case
    return replace(case, constants={**(case.constants or {}), "t": case.end_time if time is None else time})


def with_time(case: Case, names: Names) -> Names:
    """The names of the case `at_time`."""
    if case.end_time is None or not has_time(case):
        return names
    arrays = {name: array for name, array in names.arrays.items() if name != "t"}
    return replace(names, constants={**names.constants, "t": case.end_time}, arrays=arrays)


def varies_in_time(case: Case) -> bool:
    return has_time(case) and "t" in words_in([getattr(case, name) for name in _DATA if name != "initial"])


def time_at(case: Case, steps: float) -> float:
    """It is rounded as a user would write it, so that a switch such as t <= 0.3 falls on its step."""
    assert case.end_time is not None and case.time_steps is not None
    return (
        case.end_time
        if steps == case.time_steps
        else float(f"{case.end_time * (steps / case.time_steps):.15g}")
    )


def shift_of(case: Case) -> float:
    """σ = 1 / (γ Δt)."""
    assert case.end_time is not None and case.time_steps is not None
    return case.time_steps / case.end_time / SCHEMES[case.time_scheme].first.gamma


def robin_coefficients(raw: Any) -> list[Any]:
    if not isinstance(raw, Mapping):
        return []
    return [each.get("coefficient") for each in (raw, *raw.values()) if isinstance(each, Mapping)]


def coefficients_of(case: Case) -> dict[str, Any]:
    """The values that decide the matrix."""
    found = {name: getattr(case, name) for name in EXPRESSION_PARAMETERS if name not in _DATA}
    return found | {"robin": robin_coefficients(case.robin)}


def places_of(case: Case) -> dict[str, list[Any]]:
    """The conditions that say where each value holds."""
    tables = {name: raw for name in _DATA if isinstance(raw := getattr(case, name), Mapping)}
    return {name: [key for key in raw if COMPARISON.search(str(key))] for name, raw in tables.items()}


def _check_steady(case: Case) -> None:
    for name in ("time_steps", "time_scheme", *OF_TIME):
        if (value := getattr(case, name)) is not None and not (
            name == "time_scheme" and value == Case.time_scheme
        ):
            raise NotApplicable(f"{name} is for a problem in time. Give end_time too.", name)


def check_time(case: Case, dimension: int | None, names: Names) -> None:
    """``names`` has t, if that is the time."""
    if case.end_time is None:
        return _check_steady(case)
    if case.kind.components != 1:
        raise NotApplicable(
            f"end_time is for one scalar unknown, and not for equation {case.equation!r}.", "end_time"
        )
    if case.time_steps is None:
        raise InputError("end_time needs time_steps, the number of equal steps.", "time_steps")
    if not math.isfinite(shift_of(case)):
        raise InputError(f"end_time {case.end_time:g} is too short for double precision.", "end_time")
    for name in ("refinements", "diagnostics"):
        if getattr(case, name):
            raise NotApplicable(f"{name} are for steady problems, and this one has an end_time.", name)
    for name, raw in coefficients_of(case).items() if has_time(case) else ():
        if "t" in words_in(raw):
            subject = "The coefficient of robin" if name == "robin" else name
            raise NotApplicable(f"{subject} cannot depend on t, because all steps share one matrix.", name)
    for name, keys in places_of(case).items() if has_time(case) else ():
        if "t" in words_in(keys):
            raise NotApplicable(
                f"The places of {name} cannot depend on t. Its values can, as in where(t <= 1, 5, 0).", name
            )
    for name in OF_TIME:
        for entry in read_cell_data(bind(getattr(case, name), names), name, dimension):
            if name == "capacity" and entry.value.is_number and not entry.value.value > 0:
                with about_parameter(name):
                    raise InputError(f"{entry.name} must be positive, not {entry.value.value:g}.")
    return None
