"""Which kind of condition holds on each boundary face, and with which data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.problem.conditions import PARTS, BoundaryEntry, PartialEntry, leaves_load, read_boundary
from hhobench.problem.expressions.graph import ZERO
from hhobench.problem.fields import Field
from hhobench.problem.periodic import Periodic, place_periodic
from hhobench.problem.regions import Items, boundary_items, choose
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere, sums_by, total


def fixed_part(directions: Floats, normals: Floats, vectors: Floats) -> Floats:
    """The projection of ``vectors`` (d, ...) on `Part.directions` (d + 1, ...)."""
    return directions[:-1] * vectors + directions[-1] * normals * (normals * vectors).sum(axis=0)


@dataclass(frozen=True)
class Boundary:
    """The boundary conditions on one mesh."""

    entries: list[BoundaryEntry]  # Dirichlet's come first
    choice: Indices  # the entry of each face, or -1
    neumann: Flags  # which faces are Neumann or Robin
    n_robin: int = 0  # the number of Robin entries, which come last and hold the ambient values
    coefficients: Field | None = None  # of those
    # If some faces are partly fixed: the Neumann entry of each face, or -1. Their `choice` is the Dirichlet one.
    loads: Indices | None = None
    periodic: Periodic | None = None  # Its faces have no entry, and the first of each pair counts as Neumann.

    @cached_property
    def robin(self) -> Flags:
        return self.choice >= len(self.entries) - self.n_robin

    def robin_coefficient(self, points: Floats, normals: Floats, faces: Indices) -> Floats:
        """At (d, N) ``points`` on these faces of the mesh. It is zero on faces with another condition."""
        assert self.coefficients is not None
        return self.coefficients.non_negative("robin", points, faces, normals)

    def where(self, test: Callable[[BoundaryEntry], bool], choice: Indices | None = None) -> Flags:
        """The faces whose entry passes the test."""
        return np.array([*map(test, self.entries), False])[self.choice if choice is None else choice]

    @cached_property
    def partly_fixed(self) -> Flags:
        return self.where(lambda entry: isinstance(entry, PartialEntry))

    def directions(self, faces: Indices, dimension: int) -> Floats:
        """(d + 1, faces): the `Part.directions` of these faces, and zeros for those that are not partly fixed."""
        none = (0.0,) * (dimension + 1)
        table = [each.part.directions if isinstance(each, PartialEntry) else none for each in self.entries]
        return np.array([*table, none], float).T[:, self.choice[faces]]


def divide_boundary(
    shapes: Shapes,
    dirichlet: Any,
    neumann: Any,
    vector: bool = False,
    count: int | None = None,
    periodic: Any = None,
) -> Boundary:
    """Give each boundary face its entry and its kind of condition."""
    mesh = shapes.mesh
    entries, split = read_boundary(dirichlet, neumann, mesh.dimension, vector, count)
    pairs = place_periodic(shapes, periodic, vector, count)
    if not entries and pairs is None:
        return Boundary([], np.full(mesh.n_faces, -1, np.int32), np.zeros(mesh.n_faces, bool))
    return place_entries(
        shapes, entries, split, [getattr(entry, "part", entry.value) for entry in entries], pairs
    )


def _without_periodic(items: Items, entries: list[BoundaryEntry], periodic: Periodic) -> Items:
    """The faces that are left for the entries, none of which may name a periodic one."""
    for entry in entries:
        if (members := items.members(entry)) is not None and len(shared := members[periodic.faces[members]]):
            place = items.describe(np.isin(np.arange(len(items.present)), shared))
            raise InputError(
                f"{periodic.name_on(shared[0])} and {entry.name} both claim {place}.", "periodic"
            )
    kept = ~periodic.faces[items.present]
    return replace(items, present=items.present & ~periodic.faces, test=lambda node: items.test(node)[kept])


def place_entries(
    shapes: Shapes,
    entries: list[BoundaryEntry],
    split: int,
    values: list[Any],
    periodic: Periodic | None = None,
) -> Boundary:
    """The first ``split`` entries are Dirichlet's. Two of one kind may overlap if their ``values`` are equal."""
    items, loads = boundary_items(shapes), None
    if periodic is not None:
        items = _without_periodic(items, entries, periodic)

    def agree(a: int, b: int) -> bool:
        if (a < split) == (b < split):
            return bool(values[a] == values[b])
        return isinstance(entries[a], PartialEntry)

    if any(isinstance(entry, PartialEntry) for entry in entries):
        choice, loads = _choose_both(entries, split, items, agree)
    else:
        choice = choose(entries, items, agree)
    # If Dirichlet data are given on a part of the boundary, the faces with no entry are Neumann.
    neumann = (choice >= split) | (items.present & (choice < 0) & (split > 0))
    if periodic is not None:
        neumann[periodic.pairs.faces[:, 0]] = True
    return Boundary(entries, choice, neumann, loads=loads, periodic=periodic)


def _choose_both(
    entries: list[BoundaryEntry], split: int, items: Items, agree: Callable[[int, int], bool]
) -> tuple[Indices, Indices]:
    """`Boundary.choice` and `Boundary.loads`. A default shares faces only if it would otherwise hold nowhere."""
    defaults = [index for index, entry in enumerate(entries) if items.members(entry) is None]
    load = defaults[-1] if defaults and defaults[-1] >= split and any(map(leaves_load, entries)) else -1
    # Leave that default for later. Any other two are refused here.
    kept = [index for index in range(len(entries)) if index != load]
    found = choose([entries[index] for index in kept], items, lambda a, b: agree(kept[a], kept[b]))
    found = np.array([*kept, -1], np.int32)[found]
    fixed = choose(entries[:split], items, agree)
    choice = np.where((fixed >= 0) & ~np.isin(fixed, defaults), fixed, found)
    if defaults and leaves_load(entries[defaults[0]]) and not anywhere(choice == defaults[0]):
        choice = fixed
    rest = items.present & (choice < 0)
    choice[rest] = load
    loads = np.where(found >= split, found, -1)
    is_open = np.array([*map(leaves_load, entries), False])[choice] & (loads < 0)
    loads[rest if anywhere(rest) else is_open] = load
    return choice, loads


def _notes_on_parts(items: Items, boundary: Boundary, given: Mapping[str, Any]) -> list[str]:
    notes, loads = [], boundary.loads
    is_vector = any(isinstance(entry.value, tuple) for entry in boundary.entries)
    for name, words in PARTS.items():
        table = given.get(name)
        if is_vector and isinstance(table, Mapping) and all(key in words and items.tag(key) for key in table):
            notes += [
                f"In {name}, {key} is the mesh's tag. For the condition, write {{PLACE = {{{key} = 0}}}}."
                for key, value in table.items()
                if isinstance(value, int | float) and key != "pressure"
            ]
    if loads is not None and anywhere(unloaded := boundary.where(leaves_load) & (loads < 0)):
        for entry in map(boundary.entries.__getitem__, np.flatnonzero(sums_by(loads[loads >= 0]))):
            if isinstance(entry.value, tuple) and set(entry.value) != {ZERO} and items.members(entry) is None:
                notes.append(
                    f"{entry.name} does not load the free directions of {items.describe_all(unloaded)}. "
                    "To load them, name that place in neumann."
                )
    for entry in filter(leaves_load, boundary.entries):
        if items.members(entry) is None and anywhere(boundary.neumann[items.present]):
            notes.append(
                f"{entry.name} does not hold on {items.describe_all(boundary.neumann & items.present)}. "
                "To fix those directions there too, name that place in dirichlet."
            )
    return notes


def boundary_notes(
    shapes: Shapes,
    boundary: Boundary,
    has_solution: bool,
    homogeneous: tuple[str, str],
    given: Mapping[str, Any],
) -> list[str]:
    """Notes on what the user may not have intended.

    ``homogeneous`` words the Dirichlet and the Neumann condition with zero data. ``given`` holds the raw value of
    each parameter.
    """
    if not boundary.entries and boundary.periodic is None:
        return []
    items = boundary_items(shapes)
    if boundary.periodic is not None:
        items = _without_periodic(items, [], boundary.periodic)
    notes = _notes_on_parts(items, boundary, given)
    if anywhere(rest := items.present & (boundary.choice < 0)):
        kind, zero = (
            ("Neumann", homogeneous[1]) if anywhere(boundary.neumann[rest]) else ("Dirichlet", homogeneous[0])
        )
        data = "data from the solution" if has_solution else zero
        notes.append(
            f"A {kind} condition with {data} holds where none was given: on {items.describe_all(rest)}."
        )
    for index, entry in enumerate(boundary.entries):
        if entry.key is not None:
            tag = items.tag(entry.key)
            if tag is not None and (inner := total(np.count_nonzero(~items.present[items.tags[tag]]))):
                notes.append(
                    f"{entry.name} is not applied to the {inner:,} faces of that tag inside the mesh."
                )
        elif not anywhere(
            index in boundary.choice or (boundary.loads is not None and index in boundary.loads)
        ):
            notes.append(f"{entry.name} is not used, because the other condition covers the whole boundary.")
        elif isinstance(raw := given[entry.name], str | int) and raw not in (0, "0") and items.tag(str(raw)):
            notes.append(f"{entry.name} = {raw} is read as a value. For the tag, write {{{raw} = VALUE}}.")
    return notes
