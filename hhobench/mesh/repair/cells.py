"""Checks and repairs of each cell on its own. They leave closed cells whose faces point outwards."""

import numpy as np

from hhobench.errors import InputError
from hhobench.linalg.components import components
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.loops import (
    FaceGeometry,
    Loops,
    boundary_hashes,
    dots,
    edge_keys,
    fan_vectors,
    geometry_of,
    norms,
    runs_of,
    splitmix64,
    sums_by,
)
from hhobench.mesh.repair.nodes import hanging_nodes, with_nodes_inserted
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of

# A cell or face that is thinner than this fraction of its width counts as having no volume or area.
_FLAT = 1e-11


def _orientation(a: Floats, b: Floats, c: Floats) -> Floats:
    """The side of the line ab that c lies on: 1, -1, or 0 if that is unclear."""
    u, v = b - a, c - a
    area = u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
    return np.sign(area) * (area**2 > 1e-14 * dots(u, u) * dots(v, v))


def _self_intersecting(corners: Floats) -> Flags:
    """Which of these polygons have two edges that cross. ``corners`` is (nodes, polygons, dimension)."""
    corners = corners - corners.mean(axis=0)
    if corners.shape[2] == 3:
        fans = fan_vectors(corners)
        normals = fans.sum(axis=0)
        # The normals of a bow tie's two halves can cancel. Then take the plane from its largest triangle.
        largest = fans[norms(fans).argmax(axis=0), np.arange(fans.shape[1])]
        normals = np.where((norms(normals) > norms(largest) / 2)[:, None], normals, largest)
        across = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
        axes = np.stack([across, np.cross(normals, across)])
        axes /= np.maximum(norms(axes), np.finfo(float).tiny)[..., None]
        corners = np.einsum("sli,ali->sla", corners, axes)
    a, b = corners, np.roll(corners, -1, axis=0)
    crossed = np.zeros(corners.shape[1], bool)
    # A loop that winds once round its centre without turning back is simple. Test only the others.
    turns = _orientation(np.zeros(2), a, b)
    once = ((a[..., 1] < 0) != (b[..., 1] < 0)).sum(axis=0) == 2
    suspect = np.flatnonzero(~(once & (abs(turns.sum(axis=0)) == len(a))))
    a, b = a[:, suspect], b[:, suspect]
    for shift in range(2, len(a) // 2 + 1 if len(suspect) else 0):
        c, d = np.roll(a, shift, axis=0), np.roll(b, shift, axis=0)
        cross = (_orientation(a, b, c) * _orientation(a, b, d) < 0) & (
            _orientation(c, d, a) * _orientation(c, d, b) < 0
        )
        crossed[suspect] |= cross.any(axis=0)
    return crossed


def refuse_crossings(state: RepairState, loops: Loops) -> None:
    for chosen, table in loops.tables():
        if len(table) > 3 and (crossed := _self_intersecting(state.points.take(table, axis=0))).any():
            whose = "a face of " * (state.points.shape[1] == 3) + state.name(loops.cells[chosen[crossed][0]])
            raise InputError(f"the edges of {whose} cross each other. Check the order of its nodes.")


def refuse_repeated_nodes(state: RepairState, faces: Loops) -> None:
    for chosen, table in faces.tables():
        repeated = (np.diff(np.sort(table, axis=0), axis=0) == 0).any(axis=0)
        if repeated.any():
            raise InputError(f"a face of {state.name(faces.cells[chosen[repeated][0]])} visits a node twice.")


def _open_cells(state: RepairState, faces: Loops) -> Flags:
    """Which cells have faces that do not form a closed, consistently oriented surface."""
    return sums_by(faces.cells, boundary_hashes(faces), state.n_cells) != 0


def _edges_by_cell(faces: Loops) -> tuple[Loops, Indices, Indices, Indices]:
    """The edges of all faces, and the `runs_of` those that are the same edge of the same cell."""
    edges = faces.edges()
    return edges, *runs_of(
        splitmix64(edge_keys(edges.nodes[::2], edges.nodes[1::2])) + edges.cells.astype("u8")
    )


def _unshared_edges(faces: Loops) -> Loops:
    """The edges that no other face of the same cell shares."""
    edges, order, starts, lengths = _edges_by_cell(faces)
    return edges.take(order[starts[lengths % 2 == 1]])


def _faces_to_flip(faces: Loops) -> Flags:
    """The faces to flip, so that any two of a cell run along their common edge in opposite directions."""
    edges, order, starts, lengths = _edges_by_cell(faces)
    first, second = order[starts[lengths == 2]], order[starts[lengths == 2] + 1]
    count, owners = len(faces.cells), owners_of(faces.offsets)
    # A graph has two vertices for each face, one for each orientation. Its edges join compatible orientations.
    clash = edges.nodes[2 * first] == edges.nodes[2 * second]
    one, other = owners[first], owners[second]
    part = components(
        2 * count, np.r_[one, one + count], np.r_[other + count * clash, other + count * ~clash]
    )
    return part[:count] > part[count:]


def close_cells(state: RepairState, faces: Loops) -> tuple[Loops, Flags, int]:
    """Make each polyhedron's faces meet edge to edge, with a consistent orientation.

    Returns the faces, which of them were flipped, and the number of hanging nodes that were added.
    """
    flipped = np.zeros(len(faces.cells), bool)
    suspect = np.flatnonzero(_open_cells(state, faces)[faces.cells])
    if not len(suspect):
        return faces, flipped, 0
    unshared, hanging = _unshared_edges(faces.take(suspect)), np.empty(0, int)
    if len(unshared.cells):
        lengths = norms(state.points[unshared.nodes[::2]] - state.points[unshared.nodes[1::2]])
        keys, hanging = hanging_nodes(state.points, unshared, state.tolerance(lengths))
        faces = with_nodes_inserted(faces, keys, hanging)
        suspect = np.flatnonzero(_open_cells(state, faces)[faces.cells])
        unshared = _unshared_edges(faces.take(suspect))
    if len(unshared.cells):
        start, end = state.points[unshared.nodes[:2]]
        raise InputError(
            f"{state.name(unshared.cells[0])} is not closed: a face is missing beside its edge from "
            f"{point_text(start)} to {point_text(end)}."
        )
    flipped[suspect] = _faces_to_flip(faces.take(suspect))
    faces = faces.flipped(flipped)
    if (still := _open_cells(state, faces)).any():
        raise InputError(f"the faces of {state.name(int(still.argmax()))} do not enclose one solid.")
    return faces, flipped, len(np.unique(hanging))


def _measures(state: RepairState, faces: Loops, geometry: FaceGeometry) -> tuple[Floats, Floats, Flags]:
    """Each cell's signed volume, its surface, and whether it is flat."""
    dimension, cells = state.points.shape[1], faces.cells
    origins = np.zeros((state.n_cells, dimension))
    origins[cells] = geometry.centres
    fluxes = dots(geometry.centres - origins[cells], geometry.vectors)
    volumes = np.bincount(cells, fluxes, state.n_cells) / dimension
    surfaces = np.asarray(np.bincount(cells, norms(geometry.vectors), state.n_cells), float)
    widths = np.zeros(state.n_cells)
    np.maximum.at(widths, cells, geometry.radii)
    return (
        volumes,
        surfaces,
        2 * abs(volumes) <= surfaces * (_FLAT * widths + state.round_off_in(np.arange(state.n_cells))),
    )


def pinched_cells(state: RepairState, given: Loops) -> Flags:
    """Which cells have no volume because corners coincide, as where a layer pinches out or a mesh was clipped."""
    loops, pinched = given.collapsed(), np.zeros(state.n_cells, bool)
    pinched[given.cells[loops.sizes < given.sizes]] = True
    if not pinched.any():
        return pinched
    loops = loops.without((loops.sizes < 3) | ~pinched[loops.cells])
    faces = loops.edges() if state.points.shape[1] == 2 else loops
    # The volume of a polyhedron means nothing until its faces have a consistent orientation.
    return pinched & _measures(state, faces, geometry_of(state.points, faces))[2] & ~_open_cells(state, faces)


def signed_volumes(state: RepairState, faces: Loops, geometry: FaceGeometry) -> Floats:
    """Each cell's volume, negative if it is inside out. Raises for a flat cell, and sets `state.thickness`."""
    volumes, surfaces, flat = _measures(state, faces, geometry)
    if flat.any():
        what = "no volume" if state.points.shape[1] == 3 else "no area (no volume)"
        others = f" In all, {flat.sum():,} cells have none." * int(flat.sum() > 1)
        raise InputError(f"{state.name(int(flat.argmax()))} has {what}: it is flat or collapsed.{others}")
    state.thickness = 2 * abs(volumes) / surfaces
    return volumes


def oriented_faces(state: RepairState, given: Loops, polyhedral: bool) -> Loops:
    """The outward faces of every cell, from the polygons in 2D or the faces in 3D."""
    loops = given.collapsed()
    shrunk = np.unique(given.cells[loops.sizes < given.sizes])
    state.report(len(shrunk), "cell", "Dropped the repeated nodes of {}.")
    loops = loops.without(loops.sizes < 3)
    refuse_crossings(state, loops)
    planar = state.points.shape[1] == 2
    faces = loops.edges() if planar else loops
    geometry = geometry_of(state.points, faces)
    flipped = np.zeros(len(faces.cells), bool)
    if not planar:
        flat = norms(geometry.vectors) <= geometry.radii * (
            _FLAT * geometry.radii + state.round_off_in(faces.cells)
        )
        state.report(flat.sum(), "face", "Dropped {} of no area.")
        if flat.any():
            faces, geometry = faces.without(flat), FaceGeometry(*(column[~flat] for column in geometry))
        refuse_repeated_nodes(state, faces)
        flipped = flipped[~flat]
        if polyhedral:
            faces, flipped, added = close_cells(state, faces)
            state.report(added, "hanging node", "Added {} to the faces whose edges pass through them.")
            geometry.vectors[flipped] *= -1
    inverted = signed_volumes(state, faces, geometry) < 0
    inward = inverted[faces.cells]
    if planar:
        state.report(inverted.sum(), "clockwise cell", "Reversed {}.")
    elif polyhedral:
        state.report((inward != flipped).sum(), "face loop", "Reversed {} that pointed inwards.")
    else:
        state.report(inverted.sum(), "inside-out cell", "Reversed {}.")
    return faces.flipped(inward) if inverted.any() else faces
