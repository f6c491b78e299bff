"""Which entry of a table holds on each cell or boundary face."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhobench.errors import InputError, suggest
from hhobench.mesh.mesh import on_boundary
from hhobench.mesh.messages import point_text, tags_once
from hhobench.problem.expressions.graph import Node
from hhobench.problem.expressions.normals import normal_variables
from hhobench.problem.expressions.program import Program
from hhobench.problem.fields import tolerant_field
from hhobench.problem.shapes import Shapes, face_shapes
from hhobench.problem.tolerances import tolerant_place
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere, from_all, total

DEFAULT = "default"


@dataclass(frozen=True)
class Items:
    """The items that a table's keys select from: a mesh's cells, or its boundary faces.

    Boundary faces keep their numbers among all faces, so ``present`` marks which numbers are items.
    """

    noun: str  # what messages call an item
    present: Flags
    tags: dict[str, Indices]
    test: Callable[[Node], Flags]  # evaluates a condition on the items that are present
    centre: Callable[[int], Floats]
    # If given, a key may match nothing, and this gets how many it matches.
    counts: dict[str, int] | None = None

    def describe_all(self, chosen: Flags) -> str:
        """`describe`, on all ranks together."""
        count = total(int(np.count_nonzero(chosen)))
        return next(filter(None, from_all(self.describe(chosen, count) if chosen.any() else "")))

    def describe(self, chosen: Flags, count: int = 0) -> str:
        """Words for the chosen items in a message: their number, and the place and tags of the first."""
        first, count = int(chosen.argmax()), count or int(np.count_nonzero(chosen))
        tags = [*map(repr, tags_once({tag: len(each) for tag, each in self.tags.items() if first in each}))]
        tagged = f", tagged {' and '.join(tags)}" if tags else ""
        many = f"{count:,} {self.noun}s, such as the one" if count > 1 else f"the {self.noun}"
        return f"{many} at {point_text(self.centre(first))}{tagged}"

    @cached_property
    def _numbers(self) -> Indices:
        return np.flatnonzero(self.present)

    @cached_property
    def _tags_in_any_case(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for tag in self.tags:
            found[tag.casefold()] = None if tag.casefold() in found else tag
        return found

    def tag(self, key: str) -> str | None:
        """The tag that a key names. Letter case counts only where it tells two tags apart."""
        return key if key in self.tags else self._tags_in_any_case.get(key.casefold())

    def members(self, entry: Entry[Any]) -> Indices | None:
        """The items that the entry selects, or None if it is the default for all that no other selects."""
        if entry.key is None:
            return None
        if (tag := self.tag(entry.key)) is not None:
            chosen: Indices = np.asarray(self.tags[tag], np.int64)
            chosen = chosen[self.present[chosen]]
        elif entry.condition is not None:
            chosen = self._numbers[self.test(entry.condition)]
        elif entry.key.lower() == DEFAULT:
            return None
        else:
            hint = (
                suggest(entry.key, self.tags) if self.tags else "It has none: use a condition like 'x < 0.5'."
            )
            raise InputError(f"{entry.name}: the mesh has no {self.noun} tag {entry.key!r}. {hint}")
        if self.counts is not None:
            self.counts[f"{self.noun} {entry.key}"] = len(chosen)
        elif not anywhere(len(chosen)):
            how = "" if tag else " A condition is tested at their centres."
            raise InputError(f"{entry.name} matches no {self.noun}s.{how}")
        return chosen


def cell_items(shapes: Shapes, centres: Callable[[], Floats]) -> Items:
    mesh = shapes.mesh

    def test(condition: Node) -> Flags:
        field = tolerant_field(shapes, ["condition"], [[condition]], None)
        return field.unchecked(centres(), np.arange(mesh.n_cells))[0] != 0

    return Items("cell", np.ones(mesh.n_cells, bool), mesh.cell_tags, test, lambda cell: centres()[:, cell])


def boundary_items(shapes: Shapes) -> Items:
    mesh = shapes.mesh
    present = on_boundary(mesh)

    def test(condition: Node) -> Flags:
        node, tables = tolerant_place(shapes, condition)
        tables |= normal_variables(shapes.boundary.normals)
        found = Program([node])(shapes.boundary.centres, tables, shapes.boundary_cells)[0] != 0
        return found[present[mesh.face_cells[:, 1] < 0]]

    def centre(face: int) -> Floats:
        return face_shapes(mesh, np.array([face])).centres[:, 0]

    return Items("boundary face", present, mesh.face_tags, test, centre)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return first is second
    return bool(first == second)


def choose(
    entries: Sequence[Entry[Any]], items: Items, agree: Callable[[int, int], bool] | None = None
) -> Indices:
    """The entry of each item, or -1.

    Two entries may select the same item only if ``agree`` holds for their indices. By default they must have equal
    values.
    """
    choice = np.full(len(items.present), -1, np.int32)
    rest: list[int] = []
    for index, entry in enumerate(entries):
        members = items.members(entry)
        if members is None:
            rest.append(index)
            continue
        earlier = choice[members]
        for other in np.unique(earlier[earlier >= 0]):
            if not (agree(other, index) if agree else _same(entries[other].value, entry.value)):
                shared = items.describe(np.isin(np.arange(len(choice)), members[earlier == other]))
                raise InputError(f"{entries[other].name} and {entry.name} both claim {shared}.")
        choice[members] = index
    if len(rest) > 1:
        raise InputError(f"{entries[rest[0]].name} and {entries[rest[1]].name} both claim all that is left.")
    if rest:
        choice[items.present & (choice < 0)] = rest[0]
    return choice


def choose_everywhere(entries: Sequence[Entry[Any]], items: Items, name: str) -> Indices:
    """As `choose`, but raises if an item has no entry."""
    choice = choose(entries, items)
    if anywhere(choice < 0):
        missed = items.describe_all(choice < 0)
        raise InputError(f"{name} has no entry for {missed}. The key {DEFAULT!r} covers all that is left.")
    return choice
