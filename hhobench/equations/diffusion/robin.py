"""The Robin condition K ∇u · n = coefficient (ambient - u), and its share of the boundary."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhobench.errors import InputError, about_parameter, suggest
from hhobench.problem.boundary import Boundary, divide_boundary, place_entries
from hhobench.problem.conditions import BoundaryEntry, Derived, read_boundary
from hhobench.problem.expressions.graph import Node
from hhobench.problem.expressions.normals import on_boundary
from hhobench.problem.expressions.parser import quoted
from hhobench.problem.fields import data_field
from hhobench.problem.periodic import place_periodic
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_scalar, read_table

_KEYS = ("coefficient", "ambient")
_FORM = "{coefficient = 10, ambient = 20}"


@dataclass(frozen=True)
class Robin:
    coefficient: Node
    ambient: Node | Derived


def _read_condition(raw: Any, name: str, dimension: int | None) -> Robin:
    if not isinstance(raw, Mapping):
        raise InputError(f"{name} must be a table such as {_FORM}, not {quoted(raw)}.")
    for key in raw:
        if key not in _KEYS:
            raise InputError(f"{name} has the unknown key {quoted(key)}. {suggest(key, _KEYS)}")
    if raw.get("coefficient") is None:
        raise InputError(f"{name} needs a coefficient, as in {_FORM}.")
    coefficient = read_scalar(raw["coefficient"], f"The coefficient of {name}", dimension)
    if coefficient.is_number and coefficient.value < 0:
        raise InputError(f"The coefficient of {name} is negative: it is {coefficient.value:g}.")
    ambient = raw.get("ambient")
    if ambient is None:
        return Robin(coefficient, Derived.IMPLIED)
    if isinstance(ambient, str) and ambient.strip().lower() == "solution":
        return Robin(coefficient, Derived.SOLUTION)
    return Robin(coefficient, read_scalar(ambient, f"The ambient value of {name}", dimension))


def _has_no_place(raw: Mapping[Any, Any]) -> bool:
    return any(key in _KEYS and not isinstance(value, Mapping) for key, value in raw.items())


def read_robin(raw: Any, dimension: int | None) -> list[Entry[Robin]]:
    """The entries of a table by place. One condition without a place holds wherever no other does."""
    raw = on_boundary(raw)
    with about_parameter("robin"):
        if raw is not None and not isinstance(raw, Mapping):
            raise InputError(f"robin must be a table such as {{right = {_FORM}}}, not {quoted(raw)}.")
        if raw and _has_no_place(raw):
            return [Entry("robin", _read_condition(raw, "robin", dimension))]
        return read_table(raw, "robin", dimension, _read_condition)


def robin_places(raw: Mapping[Any, Any]) -> dict[Any, Any]:
    """The parameter with all its values replaced by zero."""
    zero = {"coefficient": 0}
    return zero if _has_no_place(raw) else dict.fromkeys(raw, zero)


def read_conditions(
    values: Mapping[str, Any], dimension: int | None
) -> tuple[list[BoundaryEntry], int, list[Entry[Robin]]]:
    """As `read_boundary`, with the ambient values as the last entries. Also gives the Robin entries whole."""
    entries, n_dirichlet = read_boundary(values.get("dirichlet"), values.get("neumann"), dimension)
    robins = read_robin(values.get("robin"), dimension)
    if robins and robins[0].key is None:
        for other in (entry for entry in entries if entry.key is None):
            raise InputError(
                f"{other.name} and robin both claim the whole boundary. Say where one of them holds, "
                f"as in robin = {{right = {_FORM}}}.",
                "robin",
            )
    ambients: list[Any] = [replace(entry, value=entry.value.ambient) for entry in robins]  # type: ignore[arg-type]
    return entries + ambients, n_dirichlet, robins


def place_conditions(shapes: Shapes, values: Mapping[str, Any]) -> Boundary:
    """As `divide_boundary`, for the ``dirichlet``, ``neumann`` and ``robin`` among these parameters."""
    if values.get("robin") is None:
        return divide_boundary(
            shapes, values.get("dirichlet"), values.get("neumann"), periodic=values.get("periodic")
        )
    entries, split, robins = read_conditions(values, shapes.mesh.dimension)
    first = len(entries) - len(robins)
    periodic = place_periodic(shapes, values.get("periodic"), vector=False)
    boundary = place_entries(
        shapes, entries, split, [each.value for each in entries[:first] + robins], periodic
    )
    coefficients = [Entry(f"The coefficient of {each.name}", each.value.coefficient) for each in robins]
    field = data_field(shapes, coefficients, np.maximum(boundary.choice - first, -1), on_faces=True)
    return replace(boundary, n_robin=len(robins), coefficients=field)
