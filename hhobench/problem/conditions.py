"""Reading the parameters ``dirichlet`` and ``neumann`` as entries.

Words such as ``pressure``, ``free`` and ``nx`` may also be tags, and a mesh's tag comes first.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from hhobench.errors import InputError, NotApplicable, about_parameter, suggest
from hhobench.problem.expressions.graph import ZERO, Node, variable
from hhobench.problem.expressions.names import BoundText, is_named_value, names_of, words_in
from hhobench.problem.expressions.normals import NORMAL, NORMAL_NAMES, on_boundary
from hhobench.problem.expressions.parser import quoted
from hhobench.problem.expressions.vocabulary import FUNCTIONS, VALUES
from hhobench.problem.values import Entry, read_entry, read_scalar, read_table, read_vector

# The keys of a table that is a value, and not a list of places.
PARTS = {"dirichlet": ("normal", "tangential"), "neumann": ("pressure",)}
_FREE, _SOLUTION = variable("word free"), variable("word solution")


class Derived(Enum):
    """Boundary data that are derived, because the user gave no value."""

    SOLUTION = "from the solution"
    IMPLIED = "from the solution if there is one, or else zero"


BoundaryEntry = Entry[Node | tuple[Node, ...] | Derived]


@dataclass(frozen=True)
class Part:
    """A vector that is given in some directions only."""

    value: tuple[Node, ...] | Derived
    # (a, b), where diag(a) + b n nᵀ projects on those directions
    directions: tuple[float, ...]
    is_slip: bool = False  # whether the other directions have no traction, even beside an exact solution


@dataclass(frozen=True, kw_only=True)
class PartialEntry(BoundaryEntry):
    """A Dirichlet entry that leaves some directions free."""

    part: Part


def _word(raw: Any) -> str | None:
    return raw.strip().lower() if isinstance(raw, str) else None


@dataclass(frozen=True)
class _Reader:
    parameter: str
    dimension: int | None
    vector: bool
    count: int | None  # of the components, if they are scalars and not those of a vector in space
    assumes_tags: bool  # whether any word is taken for a tag while the mesh is not known

    def _has_tag(self, text: str) -> bool:
        mesh = names_of(text).mesh
        return (
            self.assumes_tags
            if mesh is None
            else text.strip().casefold() in map(str.casefold, mesh.face_tags)
        )

    def _is_tag(self, text: str) -> bool:
        """Whether the text is a name, and does not start as an expression does."""
        found = re.fullmatch(r"\s*([^\W\d]\w*)[\w .:-]*", text)
        if not found or found[1].lower() in (*VALUES, *FUNCTIONS, "solution", "nan", "inf", "π"):
            return False
        return found[1].lower() not in NORMAL_NAMES or self._has_tag(text)

    def _is_place(self, raw: Any) -> bool:
        """Whether this is a tag or a condition, and not a value."""
        try:
            return isinstance(raw, str) and (
                (self._is_tag(raw) and not is_named_value(raw)) or read_scalar(raw, "", None).is_condition
            )
        except InputError:
            return False

    def _lists_places(self, raw: list[Any] | tuple[Any, ...]) -> bool:
        """``["free", 3]`` is a vector, unless the mesh has both tags."""
        places = [each for each in raw if self._is_place(each)]
        if self.vector and len(raw) > 1 and places and all(_word(each) == "free" for each in places):
            return all(self._has_tag(BoundText(str(each), names_of(places[0]))) for each in raw)
        return bool(places) or not self.vector

    def _places(self, raw: Any) -> list[Any]:
        """The tags and conditions, if the parameter only lists those."""
        if isinstance(raw, list | tuple):
            return list(raw) if raw and self._lists_places(raw) else []
        if not isinstance(raw, str) or (self.vector and _word(raw) == "slip"):
            return []
        tags = [BoundText(each, names_of(raw)) for each in raw.split(",")]
        if all(map(self._is_tag, tags)) and not is_named_value(raw):
            return tags
        return [raw] if self._is_place(raw) else []

    def _need_vector(self, name: str, what: str, parameter: str) -> None:
        if not self.vector or self.count or self.parameter != parameter:
            raise InputError(
                f"{name}: {what} is a value of {parameter}, for elasticity and Stokes flow, "
                'or for a form with components = "vector".'
            )

    def _along_normal(self, size: Node) -> tuple[Node, ...]:
        return tuple(size * component for component in NORMAL[: self.dimension or 3])

    def _directions(self, along_axes: float, along_normal: float) -> tuple[float, ...]:
        return (along_axes,) * (self.dimension or 3) + (along_normal,)

    def _normal(self, raw: Any, name: str) -> Part:
        is_derived = _word(raw) == "solution"
        value = Derived.SOLUTION if is_derived else self._along_normal(self._scalar(raw, name))
        return Part(value, self._directions(0, 1))

    def _tangential(self, raw: Any, name: str) -> Part:
        if isinstance(raw, int | float) and raw != 0:
            raise InputError(f"{name} must be 0, or a vector whose part along the boundary is meant.")
        value = Derived.SOLUTION if _word(raw) == "solution" else self._whole(raw, name)
        return Part(value, self._directions(1, -1))

    def _scalar(self, raw: Any, name: str) -> Node:
        return read_scalar(on_boundary(raw), name, self.dimension)

    def _whole(self, raw: Any, name: str) -> tuple[Node, ...]:
        return read_vector(on_boundary(raw), name, self.dimension)

    def _table(self, raw: Mapping[Any, Any], name: str) -> Any:
        """A value such as ``{pressure = 1}`` or ``{normal = 0}``."""
        given, keys = {_word(key): value for key, value in raw.items()}, PARTS[self.parameter]
        for parameter, words in PARTS.items():
            for word in given.keys() & words:
                self._need_vector(name, f"{{{word} = ...}}", parameter)
        if not self.vector or not raw:
            return self._components(raw, name)  # This refuses a table.
        for key in (key for key in raw if _word(key) not in keys):
            raise InputError(f"{name} has the unknown key {quoted(key)}. {suggest(key, keys)}")
        if "pressure" in given:
            return self._along_normal(-self._scalar(given["pressure"], f"The pressure of {name}"))
        readers = {"normal": self._normal, "tangential": self._tangential}
        parts = [readers[key](given[key], f"The {key} part of {name}") for key in keys if key in given]
        if len(parts) == 1:
            return parts[0]
        normal, tangential = (part.value for part in parts)
        if isinstance(normal, Derived) or isinstance(tangential, Derived):
            raise InputError(
                f'{name} fixes every direction. To take them from the solution, write "solution".'
            )
        across = self._along_normal(sum((a * b for a, b in zip(tangential, NORMAL, strict=False)), ZERO))
        return tuple(a + b - c for a, b, c in zip(normal, tangential, across, strict=False))

    def _components(self, raw: Any, name: str) -> Any:
        if not self.vector:
            return self._scalar(raw, name)
        nodes = read_vector(on_boundary(raw, ("free", "solution")), name, self.dimension, self.count)
        fixed = [node for node in nodes if node is not _FREE]
        if _SOLUTION in fixed and set(fixed) != {_SOLUTION}:
            raise InputError(f'{name}: "solution" must stand for all the components that are given, or none.')
        value = Derived.SOLUTION if _SOLUTION in fixed else tuple(ZERO if n is _FREE else n for n in nodes)
        if len(fixed) == len(nodes):
            return value
        if self.parameter == "neumann":
            raise InputError(f'{name}: "free" is for dirichlet. A component with no load is 0.')
        self._need_vector(name, 'a vector with "free" components', "dirichlet")
        if not fixed:
            raise InputError(f"{name} fixes no component. Give that place to neumann instead.")
        return Part(value, (*(float(node is not _FREE) for node in nodes), 0))

    def _value(self, raw: Any, name: str, _dimension: int | None = None) -> Any:
        if isinstance(raw, Part):  # It has been read already.
            return raw
        if _word(raw) == "solution":
            return Derived.SOLUTION
        if _word(raw) == "slip" and not is_named_value(raw):
            self._need_vector(name, "slip", "dirichlet")
            return replace(self._normal(0, name), is_slip=True)
        return self._table(raw, name) if isinstance(raw, Mapping) else self._components(raw, name)

    def _by_place(self, raw: Any) -> list[Entry[Any]]:
        name, all_parts = self.parameter, [word for words in PARTS.values() for word in words]
        words = [key for key in raw if _word(key) in all_parts] if isinstance(raw, Mapping) else []
        if words and len(words) == len(raw) and not any(map(self._has_tag, words)):
            return [Entry(name, self._value(raw, name))]
        for word in words if self.vector else ():
            try:
                self._value(raw[word], name)
            except NotApplicable:
                break
            except InputError:
                why = (
                    "the mesh has a tag of that name" if self._has_tag(word) else "the other keys are places"
                )
                raise InputError(
                    f"{name}: {quoted(word)} is read as a place, because {why}, and {quoted(raw[word])} is no "
                    f"vector. Give the condition its place, as in {{PLACE = {{{_word(word)} = ...}}}}."
                ) from None
        return read_table(raw, name, self.dimension, self._value)

    def entries(self, raw: Any) -> list[BoundaryEntry]:
        """Of a value, a table, or tags and conditions without values."""
        raw = on_boundary(raw)
        if places := self._places(raw):
            names = (f"{self.parameter} = {quoted(place)}" for place in places)
            return [
                read_entry(place, Derived.IMPLIED, name, self.dimension)
                for place, name in zip(places, names, strict=True)
            ]
        return [
            PartialEntry(each.name, each.value.value, each.key, each.condition, part=each.value)
            if isinstance(each.value, Part)
            else each
            for each in self._by_place(raw)
        ]


def _read(raw: Any, name: str, dimension: int | None, vector: bool, count: int | None) -> list[BoundaryEntry]:
    """Before the mesh is known, a value is accepted if it is right for some mesh."""
    with about_parameter(name):
        try:
            return _Reader(name, dimension, vector, count, assumes_tags=True).entries(raw)
        except NotApplicable:
            raise
        except InputError:
            return _Reader(name, dimension, vector, count, assumes_tags=False).entries(raw)


def read_boundary(
    dirichlet: Any, neumann: Any, dimension: int | None, vector: bool = False, count: int | None = None
) -> tuple[list[BoundaryEntry], int]:
    """The entries of both parameters, Dirichlet's first, and the number of Dirichlet entries.

    A ``vector`` has a component for each coordinate, unless their ``count`` is given.
    """
    first = _read(dirichlet, "dirichlet", dimension, vector, count)
    second = _read(neumann, "neumann", dimension, vector, count)
    if first and second and first[0].key is None and second[0].key is None and not leaves_load(first[0]):
        raise InputError(
            "dirichlet and neumann both claim the whole boundary. Say where one of them holds, "
            'as in neumann = {right = 1} or neumann = {"x == 1" = 1}.',
            "dirichlet",
        )
    return first + second, len(first)


def leaves_load(entry: BoundaryEntry) -> bool:
    """Whether the entry has free directions, and says nothing of their traction."""
    return isinstance(entry, PartialEntry) and not entry.part.is_slip


def has_solution(solution: Any, source: Any, boundary: list[BoundaryEntry]) -> bool:
    """Whether there is an exact one, given or by default."""
    if solution is not None or (source is None and all(isinstance(each.value, Derived) for each in boundary)):
        return True
    for entry in boundary:
        if entry.value is Derived.SOLUTION:
            raise InputError(
                f"{entry.name} is to come from the solution, but no solution is given.",
                re.split(r"\W", entry.name)[0],
            )
    return False


def is_all_dirichlet(*, dirichlet: Any, neumann: Any, vector: bool = False) -> bool:
    """Whether the values make the whole boundary Dirichlet on any mesh."""
    if neumann is not None or isinstance(dirichlet, Mapping) or (vector and "free" in words_in(dirichlet)):
        return False
    entries = _read(dirichlet, "dirichlet", None, vector, None)
    return all(entry.key is None and not isinstance(entry, PartialEntry) for entry in entries)
