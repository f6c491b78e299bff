"""The parameter ``periodic``: which boundary faces are each other's images under a translation, and u's jump."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hhobench.errors import InputError, about_parameter, suggest
from hhobench.mesh.periodic import Pairs
from hhobench.problem.expressions.graph import Node
from hhobench.problem.expressions.parser import quoted
from hhobench.problem.fields import Field, data_field
from hhobench.problem.matching import Matched, match_faces
from hhobench.problem.regions import DEFAULT, Items, boundary_items
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_entry, read_scalar, read_table, read_vector
from hhobench.runtime.arrays import Flags, Floats, Indices

FILE = "file"  # in place of a tag: wherever the mesh file links these faces to
_KEYS = ("to", "jump", "pressure_jump")
_FORMS = '{left = "right"}, {left = {to = "right", jump = 1}} or "file"'


@dataclass(frozen=True)
class Link:
    to: Entry[None]
    jump: Node | tuple[Node, ...] | None  # u there less u here
    pressure_jump: Node | None = None


def _read_link(raw: Any, name: str, dimension: int | None, vector: bool, count: int | None) -> Link:
    table = raw if isinstance(raw, Mapping) else {"to": raw}
    for key in table:
        if key not in _KEYS:
            raise InputError(f"{name} has the unknown key {quoted(key)}. {suggest(key, _KEYS)}")
    if isinstance(to := table.get("to"), bool) or not isinstance(to, str | int | np.integer):
        raise InputError(f"{name} must name the opposite faces, as in {_FORMS}.")
    read: Any = partial(read_vector, count=count) if vector else read_scalar
    jump = None if table.get("jump") is None else read(table["jump"], f"The jump of {name}", dimension)
    if (pressure := table.get("pressure_jump")) is not None:
        if not vector or count:
            raise InputError(f"{name}: pressure_jump is for Stokes flow, and other vector equations.")
        pressure = read_scalar(pressure, f"The pressure_jump of {name}", dimension)
    return Link(read_entry(to, None, f"{name} = {quoted(to)}", dimension), jump, pressure)


def read_periodic(
    raw: Any, dimension: int | None, vector: bool = False, count: int | None = None
) -> list[Entry[Link]]:
    """A ``vector`` has a component for each coordinate, unless their ``count`` is given."""
    with about_parameter("periodic"):
        entries = read_table(raw, "periodic", dimension, partial(_read_link, vector=vector, count=count))
        for entry in entries:
            if (
                entry.key is None and (isinstance(raw, Mapping) or not _is_file(entry.value.to))
            ) or entry.key in _KEYS[1:]:
                raise InputError(f"periodic must be {_FORMS}, not {quoted(raw)}.")
    return entries


def _is_file(to: Entry[None]) -> bool:
    return str(to.key).lower() == FILE


def periodic_places(raw: Any) -> Any:
    """The parameter without its jumps."""
    if not isinstance(raw, Mapping):
        return raw
    return {key: value.get("to") if isinstance(value, Mapping) else value for key, value in raw.items()}


def _file_links(shapes: Shapes, items: Items, name: str, wanted: Flags, chosen: bool) -> list[Matched]:
    """The file's pairs that have a ``wanted`` face. If the user has ``chosen`` those, each comes first in its pair."""
    links, found = shapes.mesh.periodic_links, []
    if not links:
        raise InputError(
            f"{name}: the mesh has no links of its own, which are read only from Gmsh's $Periodic. "
            'Pair its faces by their tags, as in {left = "right"}.'
        )
    for label in dict.fromkeys(key.rpartition(" ")[0] for key in links):
        sides = [np.asarray(links.get(f"{label} {end}", ()), np.int64) for end in ("from", "to")]
        if chosen and all(wanted[side].any() for side in sides):
            raise InputError(f"{name} selects both sides of the file's link of {label}. Name only one.")
        for first, second in (sides, sides[::-1]):
            if wanted[first].any():
                matched = match_faces(shapes, items, first, second, f"{name}, in the link of {label}")
                found.append(matched.only(wanted[matched.faces[:, 0]], shapes.mesh))
                break
    return found


def find_pairs(shapes: Shapes, raw: Any) -> Pairs:
    """Raises if the faces do not match, or if one is paired twice."""
    mesh, found = shapes.mesh, []
    if raw is None:
        none = np.zeros((0, 2), np.int64)
        return Pairs(none, np.zeros((0, mesh.dimension)), none, none[:, 0])
    entries, items = read_periodic(periodic_places(raw), mesh.dimension), boundary_items(shapes)
    owners = np.full(mesh.n_faces, -1)
    with about_parameter("periodic"):
        places = [items.members(entry) for entry in entries]
        for index in sorted(range(len(entries)), key=lambda each: places[each] is None):
            name, to, first = entries[index].name, entries[index].value.to, places[index]
            if _is_file(to) and not items.tag(FILE):
                wanted = owners < 0 if first is None else np.isin(np.arange(mesh.n_faces), first)
                links = _file_links(shapes, items, name, wanted, chosen=first is not None)
                for link in links:
                    wanted[link.faces[:, 0]] = False
                if first is not None and wanted.any():
                    raise InputError(f"{name}: the file has no link for {items.describe(wanted)}.")
            elif first is None or (second := items.members(to)) is None:
                raise InputError(f'{name}: the key {DEFAULT!r} is only for the links of the "file".')
            else:
                links = [match_faces(shapes, items, first, second, name)]
            for link in links:
                if (other := owners[link.faces].max()) >= 0:
                    shared = np.isin(np.arange(mesh.n_faces), link.faces) & (owners == other)
                    raise InputError(f"{entries[other].name} and {name} both claim {items.describe(shared)}.")
                owners[link.faces] = index
            if first is None and isinstance(raw, Mapping) and _has_jump([*raw.values()][index]):
                raise InputError(
                    f'{name}: a jump needs the side that it starts from, as in {{left = {{to = "file", jump = 1}}}}.'
                )
            found += links
    # Links with one translation must agree on it to the last digit, whatever the nodes' rounding.
    shifts = np.array([link.shift for link in found])
    for sign in (1, -1):
        for index, link in enumerate(found):
            same = np.linalg.norm(sign * shifts[index + 1 :] - link.shift, axis=1) <= link.tolerance
            shifts[index + 1 :][same] = sign * shifts[index]
    faces = np.concatenate([link.faces for link in found])
    return Pairs(
        faces,
        np.repeat(shifts, [len(link.faces) for link in found], axis=0),
        np.concatenate([link.nodes for link in found]),
        owners[faces[:, 0]],
    )


def _has_jump(raw: Any) -> bool:
    return isinstance(raw, Mapping) and any(raw.get(key) is not None for key in _KEYS[1:])


def has_jumps(raw: Any) -> bool:
    """Whether the parameter holds data, and not only places."""
    return isinstance(raw, Mapping) and any(map(_has_jump, raw.values()))


@dataclass(frozen=True, eq=False)
class Periodic:
    """The periodic faces of one mesh, with their data. Both fields are zero on all other faces."""

    pairs: Pairs
    entries: list[Entry[Link]]
    numbers: Indices  # (faces, 2): the pair in which each face is the first, and that in which it is the image; or -1
    jumps: Field  # on the images
    pressure_jumps: Field  # on the first faces

    @property
    def faces(self) -> Flags:
        return self.numbers.max(axis=1) >= 0

    @property
    def has_pressure_jumps(self) -> bool:
        return any(entry.value.pressure_jump is not None for entry in self.entries)

    def name_on(self, face: int) -> str:
        return self.entries[self.pairs.entries[self.numbers[face].max()]].name

    def on_images(self, points: Floats, faces: Indices) -> tuple[Floats, Indices]:
        """The images of (d, N) points on first faces, and of those faces."""
        pairs = self.numbers[faces, 0]
        return points + self.pairs.shifts[pairs].T, self.pairs.faces[pairs, 1]


def place_periodic(shapes: Shapes, raw: Any, vector: bool, count: int | None = None) -> Periodic | None:
    if raw is None:
        return None
    mesh, pairs = shapes.mesh, find_pairs(shapes, raw)
    entries, numbers = read_periodic(raw, mesh.dimension, vector, count), np.full((mesh.n_faces, 2), -1)
    numbers[pairs.faces, [0, 1]] = np.arange(len(pairs.faces))[:, None]

    def field(key: str, end: int, components: int) -> Field:
        given = [Entry(f"The {key} of {each.name}", getattr(each.value, key)) for each in entries]
        return data_field(
            shapes, given, np.append(pairs.entries, -1)[numbers[:, end]], components, on_faces=True
        )

    components = (count or mesh.dimension) if vector else 1
    return Periodic(pairs, entries, numbers, field("jump", 1, components), field("pressure_jump", 0, 1))
