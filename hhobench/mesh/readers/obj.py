"""Wavefront OBJ: polygons and lines, tagged by their objects, groups and materials."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.collector import Collector
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.text import text_of
from hhobench.runtime.arrays import offsets_of

# Statements on texture and rendering, which do not change the mesh.
_SKIPPED = {
    "vt",
    "vn",
    "vp",
    "s",
    "mg",
    "p",
    "mtllib",
    "usemap",
    "maplib",
    "lod",
    "bevel",
    "c_interp",
    "d_interp",
}


def read_obj(path: Path) -> Elements:
    text = re.sub(rb"\\\n", b" ", text_of(path, b"#"))
    points: list[list[float]] = []
    lists: list[list[int]] = []
    lines, names, tags = [], {}, defaultdict(list)
    for line, (keyword, *words) in (
        (n, row.split()) for n, row in enumerate(text.decode().split("\n"), 1) if row.strip()
    ):
        keyword = keyword.lower()
        if keyword in ("o", "g", "usemtl"):
            names[keyword] = words if keyword == "g" else [" ".join(words)]
        elif keyword in ("v", "f", "l"):
            try:
                if len(words) < (3 if keyword == "f" else 2) or (
                    keyword == "v" and points and len(words) < len(points[0])
                ):
                    raise InputError(f"line {line}: this line is too short, or truncated.")
                if keyword == "v":
                    points.append([float(word) for word in words[: len(points[0]) if points else 3]])
                    continue
                nodes = [int(word.partition("/")[0][:18]) for word in words]
            except InputError:
                raise
            except ValueError:
                raise InputError(
                    f"line {line}: expected numbers, but found {' '.join(words)[:60]!r}."
                ) from None
            nodes = [node + len(points) + 1 if node < 0 else node for node in nodes]  # -1 is the last so far.
            for element in [nodes] if keyword == "f" else map(list, pairwise(nodes)):
                for name in filter(None, chain(*names.values())):
                    tags[name].append(len(lists))
                lists.append(element)
                lines.append(line)
        elif keyword not in _SKIPPED:
            raise InputError(f"line {line}: the statement {keyword[:30]!r} is not supported.")
    if not points or not lists:
        raise InputError("there are no vertices, or no faces. The file may be truncated.")
    collector, sizes = Collector(), np.array([*map(len, lists)])
    listed = offsets_of(sizes), np.fromiter(chain(*lists), int)
    collector.add_lists({2: elements.LINE, 3: elements.POLYGON}, np.minimum(sizes, 3), listed)
    collector.tags |= {name: [np.array(members)] for name, members in tags.items()}
    collector.notes += Cursor(text).ending_notes()
    collector.warn_if_nodes_unused(len(points), base=1)
    return replace(
        collector.elements(np.array(points), base=1), name=lambda at: f"the element on line {lines[at]}"
    )
