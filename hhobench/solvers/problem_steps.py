"""The steps that read a problem's expressions. They bind the user's names, so no equation needs to know of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.border import check_bases
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.cellwise import CellwiseSolution
from hhobench.equations.forms.equation import FormEquation
from hhobench.equations.interface import Equation, Values, finest_level_of
from hhobench.equations.table import equation_kind
from hhobench.errors import InputError
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.parameters import EXPRESSION_PARAMETERS, Case, values_of
from hhobench.problem.expressions.names import (
    Names,
    bind,
    is_built_in,
    name_in_expressions,
    names_on,
    words_in,
)
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import is_spread

Fields = Mapping[str, Floats] | None
Constants = Mapping[str, float] | None


def bound(values: Values, names: Names) -> dict[str, Any]:
    """The values with expressions that know the ``names``. A form finds those under the key "names"."""
    if hasattr(values.get("velocity"), "pieces"):
        raise InputError("A flow that serves as velocity must be solved with ranks = 1.", "velocity")
    texts = {
        key: bind(raw, names)
        for key, raw in values.items()
        if key in EXPRESSION_PARAMETERS and not (key == "velocity" and isinstance(raw, CellwiseSolution))
    }
    return {**values, **texts, "names": names}


def words_of(values: Values) -> set[str]:
    """The words in the expressions among these parameters."""
    return words_in([raw for key, raw in values.items() if key in EXPRESSION_PARAMETERS])


def build_geometry(
    mesh: Mesh, fields: Fields = None, *, equation: str, values: Values, constants: Constants = None
) -> Level:
    return finest_level_of(
        equation_kind(equation).load(), mesh, bound(values, names_on(mesh, fields, constants))
    )


def build_equation(
    mesh: Mesh,
    finest: Level,
    fields: Fields = None,
    *,
    equation: str,
    values: Values,
    constants: Constants = None,
) -> Equation:
    return (
        equation_kind(equation)
        .load()
        .on_level(mesh, finest, bound(values, names_on(mesh, fields, constants)))
    )


def build_form_equation(
    mesh: Mesh, equation: Any, fields: Fields = None, *, values: Values, constants: Constants = None
) -> Any:
    """A built-in equation by its form, for a stabilisation of the user's own."""
    return FormEquation.around(equation, mesh, names_on(mesh, fields, constants))


def build_face_space(finest: Level, equation: Equation, **scheme: Any) -> FaceSpace:
    return equation.face_space(finest, Scheme(**scheme))


def build_operator(
    mesh: Mesh,
    finest: Level,
    equation: Equation,
    space: FaceSpace,
    fields: Fields = None,
    *,
    values: Values,
    constants: Constants = None,
) -> Operator:
    names = names_on(mesh, fields, constants)
    if is_spread():
        check_bases(finest, space.scheme)
    operator = equation.operator(mesh, finest, space, bound(values, names))
    return replace(operator, border=border) if (border := border_of(finest, space.face_offsets)) else operator


def notes_on_names(case: Case, mesh: Mesh, fields: Fields) -> tuple[str, ...]:
    """Notes on names that are not used, or that do not mean what the user may think."""
    words = words_of(values_of(case, EXPRESSION_PARAMETERS))
    if case.has_form:  # It may use any of them.
        words |= {name.lower() for name in (*(case.constants or ()), *(fields or ()))}
    notes = [
        f"The constant {name!r} is not used by any expression."
        for name in case.constants or ()
        if name.lower() not in words
    ]
    if fields and words.isdisjoint(name.lower() for name in fields):
        notes.append(f"No expression uses any of the fields: {', '.join(fields)}.")
    given = {name.lower() for name in (*(case.constants or ()), *(fields or ()))}
    for name in mesh.cell_arrays:
        word = name_in_expressions(name)
        if word in words and (word in given or is_built_in(word)):
            meaning = "is the constant or field that was given" if word in given else "has its usual meaning"
            notes.append(f"In expressions {word} {meaning}, and is not the mesh file's array {name!r}.")
    return tuple(notes)
