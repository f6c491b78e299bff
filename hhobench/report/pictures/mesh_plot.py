"""Drawing each level of a mesh hierarchy."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from hhobench.mesh.faceting import faceted
from hhobench.mesh.mesh import Mesh
from hhobench.report.pictures.outlines import next_in_loop, outlines
from hhobench.report.plots.figure import NOTE_SIZE, TYPE_SIZE, inches, new_figure
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists

_PALETTE = 0.75 * colormaps["tab20"](np.arange(20))[:, :3] + 0.25
_PLAIN, _INK = (0.85, 0.89, 0.94), (0.1, 0.1, 0.15)
# Of a 2D level with more cells than the first number, only a close-up with about the second number is drawn.
_MAX_DRAWN, _DETAIL = 20_000, 1_500
# The 3D view, chosen so that no axis is seen end on. The rows of _VIEW point right, up and towards the eye.
_EYE = np.array([0.66, -0.56, 0.5]) / math.hypot(0.66, 0.56, 0.5)
_RIGHT = np.array([-_EYE[1], _EYE[0], 0]) / math.hypot(*_EYE[:2])
_VIEW = np.array([_RIGHT, np.cross(_EYE, _RIGHT), _EYE])
_LIGHT = np.array([-0.35, 0.6, 0.72])


def _colours(mesh: Mesh, labels: Indices) -> Floats:
    """Colour the agglomerates so that neighbours differ, as far as the palette allows."""
    pairs = labels[mesh.face_cells[mesh.face_cells[:, 1] >= 0]]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    random = np.random.default_rng(0)
    picks = random.integers(len(_PALETTE), size=labels.max() + 1)
    for _ in range(40):
        clashing = pairs[picks[pairs[:, 0]] == picks[pairs[:, 1]]].max(axis=1, initial=0)
        if not len(clashing):
            break
        picks[clashing] = random.integers(len(_PALETTE), size=len(clashing))
    return _PALETTE[picks]


def _centres(mesh: Mesh, points: Floats, labels: Indices) -> Floats:
    """An approximate centre for each agglomerate: the mean of the midpoints of its cells' faces."""
    starts, sizes = mesh.face_offsets[:-1], np.diff(mesh.face_offsets)
    of_faces = np.add.reduceat(points[mesh.face_nodes], starts) / sizes[:, None]
    faces, columns = np.nonzero(mesh.face_cells >= 0)
    groups = labels[mesh.face_cells[faces, columns]]
    return np.array([np.bincount(groups, axis[faces]) / np.bincount(groups) for axis in of_faces.T]).T


def _line_width(count: int) -> float:
    return min(max(9 / math.sqrt(count + 1), 0.1), 0.7)


def _draw_2d(axes: Axes, mesh: Mesh, labels: Indices, colours: Floats) -> str:
    """Fill and outline each agglomerate. Returns a remark for the title."""
    points, shown, remark = mesh.points, np.ones(len(colours), bool), ""
    low, high = points.min(axis=0), points.max(axis=0)
    if len(colours) > _MAX_DRAWN:
        centres = _centres(mesh, points, labels)
        centre = centres[np.abs(centres - np.median(centres, axis=0)).max(axis=1).argmin()]
        distances = np.abs(centres - centre).max(axis=1)
        radius, margin = np.partition(distances, (_DETAIL, 2 * _DETAIL))[[_DETAIL, 2 * _DETAIL]]
        shown, remark = distances <= margin, " (detail)"
        low, high = np.maximum(low, centre - radius), np.minimum(high, centre + radius)
    drawn = np.where(shown, np.cumsum(shown) - 1, -1)[labels]
    offsets, nodes = outlines(mesh, drawn)
    polygons = np.split(points[nodes], offsets[1:-1])
    axes.add_collection(PolyCollection(polygons, facecolors=colours[shown], linewidths=0, antialiaseds=False))
    sides, edges = np.append(drawn, -1)[mesh.face_cells], mesh.face_nodes.reshape(-1, 2)
    borders = sides[:, 0] != sides[:, 1]
    inner = ~borders & (sides[:, 0] >= 0)
    if inner.sum() <= _MAX_DRAWN:
        axes.add_collection(LineCollection([_polyline(points[edges[inner]])], colors="white", linewidths=0.2))
    for start in range(0, len(chosen := edges[borders]), _MAX_DRAWN):
        path = _polyline(points[chosen[start : start + _MAX_DRAWN]])
        axes.add_collection(LineCollection([path], colors=[_INK], linewidths=_line_width(len(polygons))))
    margins = 0.01 * (high - low)
    axes.set(
        xlim=(low[0] - margins[0], high[0] + margins[0]), ylim=(low[1] - margins[1], high[1] + margins[1])
    )
    return remark


def _polyline(segments: Floats) -> Floats:
    """Join segments into one line with NaN between them, which matplotlib draws as gaps."""
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _occurs_once(keys: Indices) -> Flags:
    _, numbers, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return counts[numbers.ravel()] == 1


def _draw_3d(axes: Axes, mesh: Mesh, labels: Indices, colours: Floats) -> str:
    """Cut away the corner nearest the eye, and paint the surface from back to front. Returns a title remark."""
    centred = mesh.points - (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    centred = centred / np.abs(centred).max()
    kept = ~(_centres(mesh, centred, labels) * _EYE > 1e-9).all(axis=1)
    kept |= not kept.any()
    solid = np.append(kept[labels], False)[mesh.face_cells]
    faces, columns = np.nonzero(solid & ~solid[:, ::-1])
    offsets, positions = take_lists(mesh.face_offsets, faces)
    nodes, owners, following = mesh.face_nodes[positions], owners_of(offsets), next_in_loop(offsets)
    seen = centred[nodes] @ _VIEW.T
    spokes = seen - seen[offsets[owners]]
    normals = np.add.reduceat(np.cross(spokes, spokes[following]), offsets[:-1]) * (1 - 2 * columns[:, None])
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    front, groups = normals[:, 2] > 0, labels[mesh.face_cells[faces, columns]]
    fills = colours[groups] * (0.68 + 0.32 * (normals @ _LIGHT).clip(0, 1))[:, None]

    # An agglomerate's outline is drawn edge by edge, so that nearer faces hide it. Each edge comes after all the
    # faces at its ends, which would otherwise paint over half its width.
    edges = np.flatnonzero(front[owners])
    ends = np.sort([nodes[edges], nodes[following[edges]]], axis=0)
    edges = edges[_occurs_once(np.column_stack([*ends, groups[owners[edges]]]))]
    loops = np.split(seen[:, :2], offsets[1:-1])
    shapes = [loops[face] for face in np.flatnonzero(front)]
    shapes += list(np.stack([seen[edges, :2], seen[following[edges], :2]], axis=1))
    of_shapes = np.append(np.flatnonzero(front), owners[edges])
    is_edge = np.arange(len(shapes)) >= front.sum()
    depths = np.add.reduceat(seen[:, 2], offsets[:-1]) / np.diff(offsets)
    nearest = np.full(len(centred), -np.inf)
    np.maximum.at(nearest, nodes[front[owners]], depths[owners[front[owners]]])
    of_edges = np.maximum(nearest[nodes[edges]], nearest[nodes[following[edges]]])
    order = np.lexsort((is_edge, np.append(depths[front], of_edges)))
    fills, is_edge = fills[of_shapes[order]], is_edge[order]
    collection = PolyCollection(
        [shapes[index] for index in order],
        facecolors=fills,
        edgecolors=np.where(is_edge[:, None], _INK, 0.9 * fills),
        linewidths=np.where(is_edge, _line_width(len(np.unique(groups[front]))), 0.2),
        joinstyle="round",
    )
    axes.add_collection(collection)
    low, high = (centred @ _VIEW.T).min(axis=0) - 0.03, (centred @ _VIEW.T).max(axis=0) + 0.03
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    return "" if kept.all() else " (corner removed)"


def draw_cells(axes: Axes, mesh: Mesh, groups: Indices, colours: Floats) -> str:
    """Draw groups of a straight mesh's cells, each in its colour. Returns a remark for the title."""
    width, height = np.ptp(mesh.points, axis=0)[:2]
    remark = (_draw_2d if mesh.dimension == 2 else _draw_3d)(axes, mesh, groups, colours)
    # A long thin domain would be a line if drawn to scale.
    to_scale = mesh.dimension == 3 or 1 / 25 < height / width < 25
    axes.set_aspect("equal" if to_scale else "auto")
    remark += " (not to scale)" * (not to_scale)
    axes.tick_params(labelsize=NOTE_SIZE, length=2)
    axes.locator_params(nbins=3, steps=(1, 2, 5, 10))
    axes.spines[:].set_visible(False)
    return remark


def plot_hierarchy(mesh: Mesh, labels: Sequence[Indices]) -> Figure:
    """Draw a panel for the mesh and one for each coarse level. ``labels[i]`` gives each cell's agglomerate."""
    mesh = faceted(mesh)
    levels = [np.arange(mesh.n_cells), *(np.unique(each, return_inverse=True)[1] for each in labels)]
    width, height = np.ptp(mesh.points, axis=0)[:2]
    shape = min(max(height / width, 0.25), 2) if mesh.dimension == 2 else 1
    rows = math.ceil(len(levels) / (3 if shape > 0.5 else 2))
    columns = math.ceil(len(levels) / rows)
    total = inches(None, len(levels))
    figure = new_figure(total, (min(total / columns * shape, 4) + 0.25) * rows)
    for level, groups in enumerate(levels, 1):
        axes = figure.add_subplot(rows, columns, level)
        colours = _colours(mesh, groups) if level > 1 else np.broadcast_to(_PLAIN, (mesh.n_cells, 3))
        remark = draw_cells(axes, mesh, groups, colours)
        axes.set_title(
            f"Level {level}: {len(colours):,} cell{'s' * (len(colours) > 1)}{remark}", fontsize=TYPE_SIZE
        )
    return figure
