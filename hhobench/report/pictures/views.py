"""The planes that pictures show, with a solution's fields at their pixels, and their deformed shapes."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from hhobench.errors import InputError
from hhobench.mesh.curved import evaluate_map
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats

AXES = "xyz"
_PIXELS = {2: 360_000, 3: 120_000}  # in one picture, by the mesh's dimension
_MAX_OUTLINED = 1_100  # cells
# A domain that is over this many times as long as it is wide is stretched, or it would be a mere line.
_THINNEST = 25
_FLAT, _TALL = 0.25, 2.5  # its height over its width then
_DEFORMED_SHARE = 0.1  # of the picture's size: about the largest displacement, unless its factor is given
Slices = str | Sequence[str] | Mapping[str, float | Sequence[float]] | None


class View(NamedTuple):
    """A rectangle of the domain, with the fields at its pixels."""

    title: str
    across: tuple[int, int]  # the coordinates that run right and up
    extent: tuple[float, float, float, float]
    stretch: float  # how many times larger a length is drawn upwards than to the right
    fields: dict[str, Floats]  # each (rows, columns, ...), NaN outside the mesh
    edges: Floats  # (faces, points, 2): the lines between the cells, if they are drawn
    corners: Floats | None = None  # (rows + 1, columns + 1, 2): those of the pixels, in a deformed shape

    @property
    def shape(self) -> float:
        """Height over width, as drawn."""
        left, right, bottom, top = self.extent
        return self.stretch * (top - bottom) / (right - left)

    @property
    def sentence_on_scale(self) -> str:
        if self.stretch == 1:
            return ""
        axis, factor = self.across[int(self.stretch > 1)], max(self.stretch, 1 / self.stretch)
        place = f" at {self.title}" * bool(self.title)
        return f"Not to scale{place}: {AXES[axis]} is stretched {factor:,.{int(factor < 10)}f} times."


def listed(names: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in (names.split(",") if isinstance(names, str) else map(str, names))]


def parse_slices(slices: Slices) -> list[tuple[int, float | None]]:
    """Each plane's axis, and its place on that axis, or None for the middle of the mesh."""
    if isinstance(slices, Mapping):
        slices = [f"{axis}={place}" for axis, places in slices.items() for place in np.ravel(places).tolist()]
    planes = []
    for text in listed(slices or "z,y,x"):
        parts = re.fullmatch(r"([xyz])(?:\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))?", text.lower())
        if not parts:
            raise InputError(f"A slice is written as z=0.5, or as z for the middle, not {text!r}.")
        planes.append((AXES.index(parts[1]), None if parts[2] is None else float(parts[2])))
    return planes


def _edges(mesh: Mesh) -> Floats:
    if mesh.dimension == 3 or mesh.n_cells > _MAX_OUTLINED:
        return np.zeros((0, 2, 2))
    ends, places = mesh.points[mesh.face_nodes.reshape(-1, 2)], np.linspace(0, 1, 9)[:, None]
    lines = ends[:, :1] + places * (ends[:, 1:] - ends[:, :1])
    if mesh.curved is not None:
        for corners, faces, nodes in mesh.curved.by_shape():
            lines[faces] = evaluate_map(corners, mesh.curved.order, nodes, places)[0]
    return lines


def sample_view(solution: Any, normal: int, place: float | None) -> View:
    """Evaluate the fields on the plane where the coordinate ``normal`` is ``place``. In 2D that is the domain."""
    mesh = solution.mesh
    nodes = mesh.points if mesh.curved is None else np.concatenate([mesh.points, mesh.curved.nodes])
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    right, up = (axis for axis in range(3) if axis != normal)
    true_shape = (high[up] - low[up]) / (high[right] - low[right])
    shape = _FLAT if true_shape < 1 / _THINNEST else _TALL if true_shape > _THINNEST else true_shape
    columns = round(math.sqrt(_PIXELS[mesh.dimension] / shape))
    rows = round(columns * shape)
    points, title = np.empty((rows, columns, mesh.dimension)), ""
    points[..., right] = np.linspace(low[right], high[right], 2 * columns + 1)[1::2]
    points[..., up] = np.linspace(low[up], high[up], 2 * rows + 1)[1::2, None]
    if mesh.dimension == 3:
        name, first, last = AXES[normal], low[normal], high[normal]
        place = (first + last) / 2 if place is None else place
        nudge, title = 1e-7 * (last - first), f"{name} = {place:g}"
        if not first - nudge <= place <= last + nudge:
            raise InputError(
                f"The slice {title} misses the mesh, where {name} is from {first:g} to {last:g}."
            )
        # A plane of faces would show the cells on both of its sides, so step just above it.
        points[..., normal] = min(place + 2 * nudge, last - nudge)
    found = solution.fields(points.reshape(-1, mesh.dimension))
    fields = {name: values.reshape(rows, columns, *values.shape[1:]) for name, values in found.items()}
    extent = low[right], high[right], low[up], high[up]
    return View(title, (right, up), extent, shape / true_shape, fields, _edges(mesh))


def parse_deformed(deformed: Any) -> float | None:
    """The factor on the displacement: zero for none, and None if it is to be chosen."""
    if deformed is True or deformed == "auto":
        return None
    try:
        factor = float(deformed or 0)
    except (TypeError, ValueError):
        factor = math.nan
    if not 0 <= factor < math.inf:
        raise InputError(
            f"deformed must be true, or a positive factor on the displacement, not {deformed!r}."
        )
    return factor


def _displacements(view: View) -> Floats:
    """(rows, columns, 2): the part in the view's plane."""
    name, values = next(iter(view.fields.items()))
    if name == "velocity" or values.ndim != 3:
        raise InputError("A deformed shape needs a displacement, and this solution is a scalar or a flow.")
    return values[..., list(view.across)]


def visible_factor(views: Sequence[View]) -> float:
    """A factor of one digit at which the deformation shows."""
    largest = max(np.nanmax(np.abs(_displacements(view)) * [1, view.stretch], initial=0.0) for view in views)
    share = largest / max(max(view.shape, 1) * (view.extent[1] - view.extent[0]) for view in views)
    # A body that is held all round moves only by round-off, which is not worth magnifying.
    return float(f"{_DEFORMED_SHARE / share:.0e}") if share > 1e-14 else 1.0


def deformed_view(view: View, solution: Any, factor: float) -> View:
    moves, (left, right, bottom, top) = factor * _displacements(view), view.extent
    (rows, columns), outside = moves.shape[:2], np.isnan(moves[..., 0])
    if outside.all():
        return view
    # A pixel outside moves with the nearest inside, and a corner with the mean of its pixels.
    moves = moves[tuple(distance_transform_edt(outside, return_distances=False, return_indices=True))]
    moves = np.pad(moves, [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
    corners = np.stack(
        np.meshgrid(np.linspace(left, right, columns + 1), np.linspace(bottom, top, rows + 1)), 2
    )
    corners += (moves[1:, 1:] + moves[:-1, 1:] + moves[1:, :-1] + moves[:-1, :-1]) / 4
    edges = view.edges
    if len(edges):
        edges = edges + factor * solution(edges, np.repeat(solution.mesh.face_cells[:, 0], edges.shape[1]))
    shown = np.concatenate(
        [corners[1:, 1:][~outside], corners[:-1, :-1][~outside], [[left, bottom], [right, top]]]
    )
    (left, bottom), (right, top) = shown.min(axis=0), shown.max(axis=0)
    return view._replace(extent=(left, right, bottom, top), edges=edges, corners=corners)
