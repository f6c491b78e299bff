"""Joining cells that touch without sharing their nodes. Their faces would otherwise be an inner boundary."""

from functools import cached_property

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.cells import refuse_repeated_nodes
from hhobench.mesh.repair.contact import NARROW, Contacts, contacts_of, refuse_overlaps
from hhobench.mesh.repair.loops import Loops, boundary_hashes, concatenated, norms, sums_by
from hhobench.mesh.repair.nodes import hanging_nodes, nearly_coincident, with_nodes_inserted
from hhobench.mesh.repair.overlay import overlaid
from hhobench.mesh.repair.pairing import partners_of
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Flags, Indices


class _Pairing:
    """The faces of all cells, each with its partner in the neighbouring cell. The rest are the boundary."""

    def __init__(self, state: RepairState, faces: Loops) -> None:
        self.state, self.faces = state, faces
        self.partners, self.folded = partners_of(state, faces)
        self.outer = np.flatnonzero((self.partners < 0) & ~np.isin(faces.cells, self.folded))
        self.boundary = faces.take(self.outer)

    @cached_property
    def contacts(self) -> Contacts:
        return contacts_of(self.state, self.boundary)

    @property
    def touching(self) -> Flags:
        """Which contacts have no gap at all."""
        thickness = self.state.thickness[self.boundary.cells]
        thinner = np.minimum(thickness[self.contacts.large], thickness[self.contacts.small])
        return self.contacts.apart <= np.minimum(self.state.resolution, self.state.tolerance(thinner))

    def describe(self, contact: int) -> str:
        small = self.boundary.take(self.contacts.small[[contact]])
        cells = sorted([self.boundary.cells[self.contacts.large[contact]], small.cells[0]])
        where = point_text(self.state.points[small.nodes].mean(axis=0))
        return f"{self.state.name(cells[0])} and {self.state.name(cells[1])} near {where}"


def _merge_near_nodes(state: RepairState, pairing: _Pairing) -> _Pairing:
    numbers = nearly_coincident(state, pairing.faces, pairing.boundary)
    moved = np.flatnonzero(numbers != np.arange(len(numbers)))
    if not len(moved):
        return pairing
    farthest = norms(state.points[moved] - state.points[numbers[moved]]).max()
    state.report(len(moved), "nearly duplicated node", f"Merged {{}}, at most {farthest:.1e} apart.")
    faces, state.merged = pairing.faces._replace(nodes=numbers[pairing.faces.nodes]), numbers
    refuse_repeated_nodes(state, faces)
    return _Pairing(state, faces)


def _split_edges(state: RepairState, pairing: _Pairing) -> _Pairing:
    """Insert hanging nodes into the edges of faces that are in contact."""
    edges = pairing.boundary.take(np.union1d(pairing.contacts.large, pairing.contacts.small)).edges()
    keys, nodes = hanging_nodes(state.points, edges, state.tolerance(state.thickness[edges.cells]))
    state.report(len(np.unique(nodes)), "hanging node", "Added {} to the cells that did not list them.")
    return _Pairing(state, with_nodes_inserted(pairing.faces, keys, nodes)) if len(nodes) else pairing


def _split_tiled_faces(state: RepairState, pairing: _Pairing) -> _Pairing:
    """Replace a face by the smaller faces that lie on it, if together they have exactly its boundary."""
    faces, contacts, boundaries = pairing.faces, pairing.contacts, boundary_hashes(pairing.boundary)
    large, small = contacts.large[contacts.nested], contacts.small[contacts.nested]
    tiled = (boundaries + sums_by(large, boundaries[small], len(boundaries)) == 0)[large]
    if not tiled.any():
        return pairing
    large, small = pairing.outer[large[tiled]], pairing.outer[small[tiled]]
    tiles = faces.take(small).flipped(np.ones(len(small), bool))
    state.report(len(np.unique(large)), "face", "Split {} to match the smaller faces of the cells beyond.")
    tiles = tiles._replace(cells=faces.cells[large], origins=faces.origins[large])
    return _Pairing(state, concatenated([faces.without(large), tiles]))


def _join_hanging(state: RepairState, pairing: _Pairing) -> _Pairing:
    """Join the interfaces at which one side is a refinement of the other."""
    for repair in (_split_edges, _split_tiled_faces):
        pairing = repair(state, pairing) if len(pairing.contacts.large) else pairing
    return pairing


def _overlay(state: RepairState, pairing: _Pairing) -> _Pairing:
    """Join flat non-matching interfaces in 3D, by cutting both sides into their common pieces."""
    touching, contacts = pairing.touching, pairing.contacts
    large, small = pairing.outer[contacts.large[touching]], pairing.outer[contacts.small[touching]]
    if not len(large):
        return pairing
    least = 4 * contacts.apart[touching].max() + 16 * state.round_off
    # A feature about as large as the tolerance may be kept in one face and lost in the next, so try several.
    for tolerance in (max(least, state.resolution), least, 10 * max(least, state.resolution)):
        if result := overlaid(state, pairing.faces, large, small, tolerance):
            state.points, faces = result
            refuse_repeated_nodes(state, faces)
            state.report(
                len(np.union1d(large, small)),
                "face",
                "Joined a non-matching interface, by cutting {} into the pieces that both sides share.",
            )
            return _Pairing(state, faces)
    return pairing


def joined(state: RepairState, faces: Loops) -> tuple[Loops, Indices]:
    """Join all cells that touch, and return the faces with their partners.

    Raises if cells overlap, or touch and cannot be joined. Narrow gaps and detached slivers get a warning.
    """
    start = _merge_near_nodes(state, _Pairing(state, faces))
    reported = len(state.repairs)
    pairing = _join_hanging(state, start)
    if state.points.shape[1] == 3 and pairing.touching.any():
        del state.repairs[reported:]
        pairing = _join_hanging(state, _overlay(state, start))
    # The neighbours of a folded sliver overlap. Flipping the sliver cancels that in the winding number.
    slivers = pairing.faces.take(np.flatnonzero(np.isin(pairing.faces.cells, pairing.folded)))
    refuse_overlaps(state, concatenated([pairing.boundary, slivers.flipped(slivers.cells >= 0)]))
    if pairing.touching.any():
        raise InputError(
            f"{pairing.describe(int(pairing.touching.argmax()))} touch without sharing their nodes, and cannot be "
            "joined. Mesh the two parts so that they match."
        )
    if len(pairing.contacts.large):
        state.report(
            len(np.union1d(pairing.contacts.large, pairing.contacts.small)),
            "boundary face",
            f"Warning: {{}} face each other across a gap of under {NARROW:.0%} of their size, such as those of "
            f"{pairing.describe(int(pairing.contacts.apart.argmin()))}. They share no nodes and are not joined: "
            "they are an inner wall, and take the boundary condition.",
        )
    if len(pairing.folded):
        state.report(
            len(pairing.folded),
            "sliver",
            f"Warning: detached {{}} at the boundary, folded over the cells beside it, such as "
            f"{state.name(pairing.folded[0])}. The faces that it shared are now boundary.",
        )
    return pairing.faces, pairing.partners
