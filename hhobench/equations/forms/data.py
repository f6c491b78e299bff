"""The data of a user's equation, as the parameters of one built-in problem for each scalar component, or the vector."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hhobench.equations.interface import Values
from hhobench.errors import InputError, about_parameter
from hhobench.mesh.mesh import Mesh, on_boundary
from hhobench.problem.boundary import Boundary, divide_boundary
from hhobench.problem.cell_values import read_cell_data
from hhobench.problem.conditions import Derived, Part, PartialEntry, has_solution, leaves_load, read_boundary
from hhobench.problem.expressions.graph import ZERO
from hhobench.problem.expressions.names import bind
from hhobench.problem.periodic import read_periodic
from hhobench.problem.point_sources import any_source, read_point_sources
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_scalar, read_table, read_vector
from hhobench.runtime.ranks import anywhere

Components = int | str


def _count(components: Components) -> int | None:
    return None if isinstance(components, str) else components


def _entries(values: Values, components: Components, dimension: int | None) -> dict[str, list[Entry[Any]]]:
    read: Any = read_scalar if components == 1 else partial(read_vector, count=_count(components))
    found, split = read_boundary(
        values["dirichlet"], values["neumann"], dimension, components != 1, _count(components)
    )
    entries: dict[str, list[Entry[Any]]] = {"dirichlet": found[:split], "neumann": found[split:]}
    entries["source"] = read_cell_data(
        values["source"], "source", dimension, components, values["names"].mesh
    )
    with about_parameter("solution"):
        entries["solution"] = read_table(values["solution"], "solution", dimension, read)
    return entries


def check_data(values: Values, components: Components, dimension: int | None) -> None:
    """Every check that needs no mesh."""
    entries = _entries(values, components, dimension)
    boundary = entries["dirichlet"] + entries["neumann"]
    read_point_sources(values, dimension, components)
    read_periodic(values.get("periodic"), dimension, components != 1, _count(components))
    if has_solution(values["solution"], any_source(values), boundary) and values["source"] is None:
        raise InputError(
            "An equation of your own needs its source, which cannot be derived from a form.", "source"
        )


def divided_boundary(mesh: Mesh, values: Values, components: Components) -> Boundary:
    return divide_boundary(
        Shapes(mesh),
        values["dirichlet"],
        values["neumann"],
        components != 1,
        _count(components),
        values.get("periodic"),
    )


def _periodic(values: Values, components: Components, index: int) -> Any:
    """The parameter with the jumps of one component."""
    if not isinstance(raw := values.get("periodic"), Mapping) or components in (1, "vector"):
        return raw
    links = (
        entry.value for entry in read_periodic(raw, values["names"].mesh.dimension, True, _count(components))
    )
    return {
        key: {**value, "jump": link.jump[index]} if isinstance(link.jump, tuple) else value
        for (key, value), link in zip(raw.items(), links, strict=True)
    }


def _parameters(
    values: Values, entries: dict[str, list[Entry[Any]]], components: Components, derived: Any
) -> list[Values]:
    """``derived`` stands in for a value that is left to the solution."""

    def raw(entries: list[Entry[Any]], index: int) -> Any:
        chosen = [derived if isinstance(entry.value, Derived) else entry.value for entry in entries]
        chosen = [
            value[index] if isinstance(value, tuple) and components != "vector" else value for value in chosen
        ]
        for at, entry in enumerate(entries):
            if isinstance(entry, PartialEntry):
                # A solution is not checked against slip, since its tractions are not those of the user's form.
                part, zero = entry.part, (ZERO,) * len(entry.part.directions[1:])
                value = part.value if derived or isinstance(part.value, tuple) else zero
                chosen[at] = Part(value, part.directions, part.is_slip and not derived)
        if not entries or entries[0].key is None:
            return chosen[0] if entries else None
        return {bind(entry.key, values["names"]): value for entry, value in zip(entries, chosen, strict=True)}

    return [
        {name: raw(each, index) for name, each in entries.items()}
        | {"periodic": _periodic(values, components, index)}
        for index in range(_count(components) or 1)
    ]


def data_by_component(mesh: Mesh, values: Values, components: Components) -> list[Values]:
    """The data as they were given, with zeros where they are left to the solution."""
    entries = _entries(values, components, mesh.dimension)
    if entries["solution"]:
        boundary = divided_boundary(mesh, values, components)
        loads = boundary.choice if boundary.loads is None else boundary.loads
        needs_load = boundary.neumann | boundary.where(leaves_load) | (boundary.partly_fixed & (loads >= 0))
        is_plain = on_boundary(mesh) & ~(boundary.periodic.faces if boundary.periodic else np.False_)
        used = set(loads[needs_load & is_plain].tolist())
        if any(index < 0 or isinstance(boundary.entries[index].value, Derived) for index in used):
            raise InputError(
                "An equation of your own cannot derive Neumann data from its solution: give their values.",
                "neumann",
            )
        if (
            not entries["dirichlet"]
            and all(entry.key for entry in entries["neumann"])
            and anywhere(~boundary.neumann & is_plain)
        ):
            # Otherwise a note would say that u = 0 there.
            entries["dirichlet"] = [Entry("dirichlet", Derived.SOLUTION)]
    # With only point sources, the built-in problem must not take its default solution.
    source = entries["source"] or [Entry("source", 0)]
    return _parameters(values, entries | {"solution": [], "source": source}, components, 0)


def exact_by_component(mesh: Mesh, values: Values, components: Components) -> list[Values]:
    """The problems that have this solution, from which the Dirichlet data and the errors come. None without one."""
    entries = _entries(values, components, mesh.dimension)
    natural = [Entry(each.name, Derived.SOLUTION, each.key) for each in entries["neumann"]]
    exact = entries | {"source": [], "neumann": natural}
    return _parameters(values, exact, components, "solution") if entries["solution"] else []
