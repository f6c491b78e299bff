"""The text that ``hhobench mesh`` prints about a mesh and its hierarchy."""

from collections.abc import Sequence

import numpy as np

from hhobench.geometry.curves import curved_face_flags
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.report.text import aligned
from hhobench.runtime.arrays import Indices

_MAX_TAGS = 100


def _count_parts(level: Level) -> int:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = level.face_cells[level.face_cells[:, 1] >= 0].T
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (level.n_cells,) * 2)
    return int(connected_components(graph, directed=False)[0])


def _facts(mesh: Mesh, finest: Level) -> str:
    boundary = np.count_nonzero(mesh.face_cells[:, 1] < 0)
    curved = curved_face_flags(finest)
    warped = np.count_nonzero(~finest.flat & ~curved)
    bends = f", {warped:,} warped" * bool(warped)
    if mesh.curved is not None:
        bends += f", {len(mesh.curved.faces):,} curved, of order {mesh.curved.order}"
    kinds = np.bincount(np.diff(finest.cell_offsets))
    sides, word = np.flatnonzero(kinds), "edges" if mesh.dimension == 2 else "faces"
    if len(sides) > 4:
        shapes = f"with {sides[0]} to {sides[-1]} {word}"
    else:
        shapes = ", ".join(f"{kinds[count]:,} with {count} {word}" for count in sides)
    points = mesh.points if mesh.curved is None else np.vstack([mesh.points, mesh.curved.nodes])
    facts = {
        "dimension": mesh.dimension,
        "nodes": f"{len(mesh.points):,}",
        "faces": f"{mesh.n_faces:,}: {boundary:,} on the boundary{bends}",
        "cells": f"{mesh.n_cells:,}: {shapes}",
        "connected parts": f"{_count_parts(finest):,}",
        "bounding box": " x ".join(f"[{axis.min():.9g}, {axis.max():.9g}]" for axis in points.T),
        "area" if mesh.dimension == 2 else "volume": f"{finest.volumes.sum():.9g}",
    }
    return "\n".join(f"{name:15}  {value}" for name, value in facts.items())


def _groups(tags: dict[str, Indices]) -> list[tuple[str, Indices]]:
    """Merge tags with the same members, such as a group's name and its number, into one entry."""
    names: dict[bytes, list[str]] = {}
    for name, members in tags.items():
        names.setdefault(np.sort(members).astype(np.int64).tobytes(), []).append(name)
    return [(" = ".join(same), tags[same[0]]) for same in names.values()]


def _tags(mesh: Mesh) -> str:
    cells = [(name, "cells", f"{len(members):,}", "") for name, members in _groups(mesh.cell_tags)]
    faces = [
        (name, "faces", f"{len(members):,}", f"{np.count_nonzero(mesh.face_cells[members, 1] < 0):,}")
        for name, members in _groups(mesh.face_tags)
    ]
    rows = cells[:_MAX_TAGS] + faces[:_MAX_TAGS]
    if not rows:
        return "No tags."
    more = len(cells) + len(faces) - len(rows)
    text = aligned(("tag", "of", "count", "on the boundary"), rows, (False, False, True, True))
    return text + f"\n... and {more:,} more tags" * bool(more)


def _arrays(mesh: Mesh) -> str:
    rows = [
        (
            name,
            values.size // mesh.n_cells,
            f"{np.nanmin(values):.6g}",
            f"{np.nanmax(values):.6g}",
            f"{np.count_nonzero(~np.isnan(values.reshape(mesh.n_cells, -1)).any(axis=1)):,}",
        )
        for name, values in mesh.cell_arrays.items()
    ]
    return aligned(("cell array", "components", "min", "max", "cells"), rows, (False, True, True, True, True))


def _quality(level: Level) -> dict[str, str]:
    """A level's shape statistics. A cell's aspect is the longest over the shortest axis of its inertia ellipsoid."""
    d, faces = level.dimension, np.diff(level.cell_offsets)
    moments = np.linalg.eigvalsh(level.covariances[:, :d, :d])
    aspects = np.sqrt(moments[:, -1] / np.maximum(moments[:, 0], 1e-32 * moments[:, -1]))
    return {
        "faces": f"{level.n_faces:,}",
        "bent": f"{np.mean(~level.flat):.0%}",
        "faces/cell": f"{faces.mean():.1f}",
        "most": f"{faces.max():,}",
        "h min": f"{level.diameters.min():.3g}",
        "h max": f"{level.diameters.max():.3g}",
        "aspect": f"{np.median(aspects):.3g}",
        "worst": f"{aspects.max():.3g}",
    }


def _levels(levels: Sequence[Level]) -> str:
    rows = [
        {
            "level": str(index + 1),
            "cells": f"{level.n_cells:,}",
            "ratio": f"{levels[index - 1].n_cells / level.n_cells:.1f}" if index else "",
            **_quality(level),
        }
        for index, level in enumerate(levels)
    ]
    return aligned(list(rows[0]), [list(row.values()) for row in rows], [True] * len(rows[0]))


def mesh_summary(mesh: Mesh, levels: Sequence[Level], notes: Sequence[str] = ()) -> str:
    """``levels`` starts with the finest, and ``notes`` are the hierarchy's."""
    lines = [f"- {''.join(filter(str.isprintable, each))}" for each in mesh.repairs]
    repairs = "\n".join(["Repairs and remarks:", *lines]) if lines else "No repairs."
    arrays = [_arrays(mesh)] if mesh.cell_arrays else []
    return "\n\n".join([_facts(mesh, levels[0]), _tags(mesh), *arrays, repairs, _levels(levels), *notes])
