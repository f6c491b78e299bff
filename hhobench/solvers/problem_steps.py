"""The steps that read a problem's expressions. They bind the user's names, so no equation needs to know of them."""

from collections.abc import Mapping
from typing import Any

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.equations import table
from hhobench.equations.interface import Equation, Values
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

Fields = Mapping[str, Floats] | None
Constants = Mapping[str, float] | None


def bound(values: Values, names: Names) -> dict[str, Any]:
    return {key: bind(raw, names) if key in EXPRESSION_PARAMETERS else raw for key, raw in values.items()}


def words_of(values: Values) -> set[str]:
    """The words in the expressions among these parameters."""
    return words_in([raw for key, raw in values.items() if key in EXPRESSION_PARAMETERS])


def build_geometry(
    mesh: Mesh, fields: Fields = None, *, equation: str, values: Values, constants: Constants = None
) -> Level:
    return table.build_geometry(mesh, equation, bound(values, names_on(mesh, fields, constants)))


def build_equation(
    mesh: Mesh,
    finest: Level,
    fields: Fields = None,
    *,
    equation: str,
    values: Values,
    constants: Constants = None,
) -> Equation:
    return table.build_equation(mesh, finest, equation, bound(values, names_on(mesh, fields, constants)))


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
    return table.build_operator(mesh, finest, equation, space, bound(values, names))


def notes_on_names(case: Case, mesh: Mesh, fields: Fields) -> tuple[str, ...]:
    """Notes on names that are not used, or that do not mean what the user may think."""
    words = words_of(values_of(case, EXPRESSION_PARAMETERS))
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
