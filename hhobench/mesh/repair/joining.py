"""Joining cells that touch without sharing their nodes, which would otherwise have a wall between them."""

from functools import cached_property

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.cells import refuse_repeated_nodes
from hhobench.mesh.repair.contact import NARROW, Contacts, contacts_of, refuse_overlaps
from hhobench.mesh.repair.loops import Loops, concatenated, norms, rims_of, sums_by
from hhobench.mesh.repair.nodes import hanging_nodes, nearly_coincident, with_nodes_inserted
from hhobench.mesh.repair.overlay import overlaid
from hhobench.mesh.repair.pairing import partners_of
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Flags, Indices


class _Paired:
    """Faces with their partners, and what is left over."""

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
        """The contacts that leave no gap at all."""
        thickness = self.state.thickness[self.boundary.cells]
        thinner = np.minimum(thickness[self.contacts.large], thickness[self.contacts.small])
        return self.contacts.apart <= np.minimum(self.state.resolution, self.state.slack(thinner))

    def describe(self, contact: int) -> str:
        small = self.boundary.take(self.contacts.small[[contact]])
        cells = sorted([self.boundary.cells[self.contacts.large[contact]], small.cells[0]])
        where = point_text(self.state.points[small.nodes].mean(axis=0))
        return f"{self.state.name(cells[0])} and {self.state.name(cells[1])} near {where}"


def _merge_near_nodes(state: RepairState, paired: _Paired) -> _Paired:
    numbers = nearly_coincident(state, paired.faces, paired.boundary)
    moved = np.flatnonzero(numbers != np.arange(len(numbers)))
    if not len(moved):
        return paired
    farthest = norms(state.points[moved] - state.points[numbers[moved]]).max()
    state.report(len(moved), "nearly duplicated node", f"Merged {{}}, at most {farthest:.1e} apart.")
    faces = paired.faces._replace(nodes=numbers[paired.faces.nodes])
    refuse_repeated_nodes(state, faces)
    return _Paired(state, faces)


def _split_edges(state: RepairState, paired: _Paired) -> _Paired:
    edges = paired.boundary.take(np.union1d(paired.contacts.large, paired.contacts.small)).edges()
    keys, nodes = hanging_nodes(state.points, edges, state.slack(state.thickness[edges.cells]))
    state.report(len(np.unique(nodes)), "hanging node", "Added {} to the cells that did not list them.")
    return _Paired(state, with_nodes_inserted(paired.faces, keys, nodes)) if len(nodes) else paired


def _adopt_tiles(state: RepairState, paired: _Paired) -> _Paired:
    """Replace a face by the smaller ones that lie on it, if their rim is exactly its own."""
    faces, contacts, rims = paired.faces, paired.contacts, rims_of(paired.boundary)
    large, small = contacts.large[contacts.nested], contacts.small[contacts.nested]
    tiled = (rims + sums_by(large, rims[small], len(rims)) == 0)[large]
    if not tiled.any():
        return paired
    large, small = paired.outer[large[tiled]], paired.outer[small[tiled]]
    tiles = faces.take(small).turned(np.ones(len(small), bool))
    state.report(len(np.unique(large)), "face", "Split {} to match the smaller faces of the cells beyond.")
    tiles = tiles._replace(cells=faces.cells[large], origins=faces.origins[large])
    return _Paired(state, concatenated([faces.without(large), tiles]))


def _join_nested(state: RepairState, paired: _Paired) -> _Paired:
    for repair in (_split_edges, _adopt_tiles):
        paired = repair(state, paired) if len(paired.contacts.large) else paired
    return paired


def _overlay(state: RepairState, paired: _Paired) -> _Paired:
    touching, contacts = paired.touching, paired.contacts
    large, small = paired.outer[contacts.large[touching]], paired.outer[contacts.small[touching]]
    if not len(large):
        return paired
    least = 4 * contacts.apart[touching].max() + 16 * state.round_off
    # A detail of just the tolerance's size may be kept in one face and lost in the next. Another tolerance avoids it.
    for tolerance in (max(least, state.resolution), least, 10 * max(least, state.resolution)):
        if result := overlaid(state, paired.faces, large, small, tolerance):
            state.points, faces = result
            refuse_repeated_nodes(state, faces)
            state.report(
                len(np.union1d(large, small)),
                "face",
                "Joined a non-matching interface, by cutting {} into the pieces that both sides share.",
            )
            return _Paired(state, faces)
    return paired


def joined(state: RepairState, faces: Loops) -> tuple[Loops, Indices]:
    """The faces once all that touches is joined, and their partners. What stays apart is refused or reported."""
    start = _merge_near_nodes(state, _Paired(state, faces))
    reported = len(state.repairs)
    paired = _join_nested(state, start)
    if state.points.shape[1] == 3 and paired.touching.any():
        del state.repairs[reported:]
        paired = _join_nested(state, _overlay(state, start))
    # Turned back, a folded sliver cancels the overlap that it leaves between its neighbours.
    slivers = paired.faces.take(np.flatnonzero(np.isin(paired.faces.cells, paired.folded)))
    refuse_overlaps(state, concatenated([paired.boundary, slivers.turned(slivers.cells >= 0)]))
    if paired.touching.any():
        raise InputError(
            f"{paired.describe(int(paired.touching.argmax()))} touch without sharing their nodes, and cannot be "
            "joined. Mesh the two parts so that they match."
        )
    if len(paired.contacts.large):
        state.report(
            len(np.union1d(paired.contacts.large, paired.contacts.small)),
            "boundary face",
            f"Warning: {{}} face each other across a gap of under {NARROW:.0%} of their size, such as those of "
            f"{paired.describe(int(paired.contacts.apart.argmin()))}. They share no nodes and are not joined: "
            "they are an inner wall, and take the boundary condition.",
        )
    if len(paired.folded):
        state.report(
            len(paired.folded),
            "sliver",
            f"Warning: detached {{}} at the boundary, folded over the cells beside it, such as "
            f"{state.name(paired.folded[0])}. The faces that it shared are now boundary.",
        )
    return paired.faces, paired.partners
