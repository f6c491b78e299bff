"""Nastran's bulk data: grid points in any coordinate system, and elements tagged by their property."""

import re
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, grouped
from hhobench.mesh.readers.collector import Collector, Numbering
from hhobench.mesh.readers.coordinates import GLOBAL, Frame, frame_through, from_cylindrical, from_spherical
from hhobench.mesh.readers.nastran_cards import Card, bulk_data
from hhobench.runtime.arrays import Floats, offsets_of

# For each shape, the cards and the most nodes that each lists.
_CARDS = {
    elements.LINE: dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE", "CBEND"), 2),
    elements.TRIANGLE: dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"), 3)
    | dict.fromkeys(("CTRIA6", "CTRIAX", "CTRIAX6", "CPLSTN6", "CPLSTS6", "CTRAX6"), 6),
    elements.QUADRILATERAL: dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUADX4"), 4)
    | dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8", "CQUADX8"), 8)
    | dict.fromkeys(("CQUAD", "CQUAD9", "CQUADX"), 9),
    elements.TETRAHEDRON: {"CTETRA": 10},
    elements.PYRAMID: {"CPYRAM": 13, "CPYRA": 13},
    elements.PRISM: {"CPENTA": 15},
    elements.HEXAHEDRON: {"CHEXA": 20},
}
_SHAPES = dict(enumerate(_CARDS))
_KINDS = {name: (kind, size) for kind, shape in _SHAPES.items() for name, size in _CARDS[shape].items()}
# The names of elements begin with C. These ones are no cells: springs, masses, links, loads and the like.
_NO_CELLS = re.compile(
    r"C(ELAS|DAMP|MASS|ON|BUSH|GAP|VISC|WELD|FAST|SEAM|AERO|HBDY|SSCHD|SET|REEP|LOAD|AMPB|ORD|BARAO|Y|SUPEXT|EN"
    r"|MFREE|OMP|OUP|JOINT|HACAB|AABSF|IRCLE)"
)
_CHANGE_THE_MESH = re.compile(r"=|BEGIN|GRID[BFGSU]|EGRID|SE(LOC|MPLN|BULK)|C|INCLUDE")


class _Grids:
    """The grid points, and the coordinate systems that they are given in. Each may be defined by the others."""

    def __init__(self, cards: list[Card]) -> None:
        default = next((card.integer(1, 0) for card in cards if card.name == "GRDSET"), 0)
        grids = [card for card in cards if card.name == "GRID"]
        rows = {(card.integer(0), card.integer(1, default), *card.reals(2, 3)): None for card in grids}
        self.numbering = Numbering(np.array([row[0] for row in rows], int), "grid point")
        self.systems = np.array([row[1] for row in rows], int)
        self.local = np.array([row[2:] for row in rows], float).reshape(-1, 3)
        self.frames: dict[int, tuple[Frame, str]] = {0: (GLOBAL, "R")}
        self.definitions: dict[int, tuple[Card, int]] = {}
        for card in cards:
            if card.name.startswith("CORD"):
                for at in (0, 4) if card.name.startswith("CORD1") and card.text(4) else (0,):
                    self.definitions[card.integer(at)] = card, at

    def points(self) -> Floats:
        points = self.local.copy()
        for system, members in grouped(self.systems):
            points[members] = self._in_basic(self.local[members], system, ())
        return points

    def _in_basic(self, local: Floats, system: int, trail: tuple[int, ...]) -> Floats:
        if system not in self.frames:
            self.frames[system] = self._frame(system, trail)
        frame, kind = self.frames[system]
        if kind == "C":
            local = from_cylindrical(*local.T)
        elif kind == "S":  # The angle from the z axis comes first.
            local = from_spherical(local[:, 0], local[:, 2], 90 - local[:, 1])
        return frame.to_global(local)

    def _frame(self, system: int, trail: tuple[int, ...]) -> tuple[Frame, str]:
        if system not in self.definitions:
            raise InputError(f"the coordinate system {system} is used, but not defined.")
        card, at = self.definitions[system]
        if system in trail or len(trail) > 100:
            raise card.error(f"the coordinate system {system} is defined by itself, or by too many others.")
        if not re.fullmatch("CORD[12][RCS]", card.name):
            raise card.error(f"a coordinate system of the kind {card.name} is not supported.")
        trail = (*trail, system)
        if card.name[4] == "2":
            given = self._in_basic(np.reshape(card.reals(2, 9), (3, 3)), card.integer(1, 0), trail)
        else:
            grids = self.numbering.find(np.array([card.integer(at + i) for i in (1, 2, 3)]))
            if (grids < 0).any():
                raise card.error(f"this {card.name} names a grid point that does not exist.")
            given = np.vstack(
                [self._in_basic(self.local[[grid]], int(self.systems[grid]), trail) for grid in grids]
            )
        # The points are the origin, one on the z axis and one in the xz plane, so these axes are z, x and y.
        if (frame := frame_through(*given)) is None:
            raise card.error(f"the points of this {card.name} are in line.")
        return Frame(frame.origin, frame.axes[[1, 2, 0]]), card.name[5]


def _element_nodes(card: Card) -> list[int]:
    """The corners, and then the other nodes if any is given. The first corner stands for one that is left out."""
    kind, size = _KINDS[card.name]
    fields = [2, 4, 6, 3, 5, 7] if card.name == "CTRIAX6" else range(2, 2 + size)
    corners = _SHAPES[kind].corners
    first, others = (
        [card.integer(at) for at in fields[:corners]],
        [card.integer(at, 0) for at in fields[corners:]],
    )
    return first + [node or first[0] for node in others if any(others)]


def read_nastran(path: Path) -> Elements:
    cards, begun, ended = bulk_data(path)
    for card in cards:
        name = card.name.split()[0] if card.name else ""
        if name != card.name and (name in _KINDS or name == "GRID"):
            raise card.error(
                f"the fields of this {name} are neither in columns of 8 or 16, nor between commas."
            )
        if name not in _KINDS and _CHANGE_THE_MESH.match(name) and not _NO_CELLS.match(name):
            raise card.error(f"the entry {card.name[:30]} may change the mesh, and is not supported.")
    listed = [card for card in cards if card.name in _KINDS]
    if not listed:
        raise InputError(f"there are no elements in its bulk data.{' It may be truncated.' * (not ended)}")
    grids, collector = _Grids(cards), Collector()
    lists = [_element_nodes(card) for card in listed]
    labels, offsets = np.array([card.integer(0) for card in listed]), offsets_of(np.array([*map(len, lists)]))
    nodes = grids.numbering.require(np.concatenate(lists), labels, offsets)
    added = collector.add_lists(
        _SHAPES, np.array([_KINDS[card.name][0] for card in listed]), (offsets, nodes), labels
    )
    properties = np.array([card.integer(1, -1) for card in listed])
    collector.tag_by_number(added[properties >= 0], properties[properties >= 0])
    for name in sorted({card.name for card in listed if re.search("AX|DX", card.name)}):
        collector.notes.append(f"Warning: {name} elements are axisymmetric, but are read as plane.")
    if not ended and begun and not collector.uses_all(len(grids.local)):
        raise InputError(
            "the file ends before ENDDATA, and some grid points are in no element. It is truncated; if not, "
            "add ENDDATA."
        )
    if not ended:
        collector.notes.append("Warning: the file has no ENDDATA. Check that it is whole.")
        collector.warn_if_nodes_unused(len(grids.local))
    return collector.elements(grids.points())
