"""XDMF, as FEniCS, FEniCSx, PETSc, ParaView and meshio write it.

Grids on the same nodes are one mesh: FEniCSx writes its tags and functions as grids that list some elements again.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.cell_data import integer_names, numbered_groups, with_material_tags
from hhobench.mesh.readers.collector import Collector, merged
from hhobench.mesh.readers.companions import xdmf_files
from hhobench.mesh.readers.isolated import isolated
from hhobench.mesh.readers.text import unpacked
from hhobench.mesh.readers.vtk_cells import vtk_elements
from hhobench.mesh.readers.xdmf_grids import grids_in
from hhobench.mesh.repair.loops import Hashes, positions_in, splitmix64
from hhobench.runtime.arrays import owners_of


def _dimension(given: Elements) -> int:
    return max((block.shape.dimension for block in given.blocks), default=0)


def _keys(given: Elements) -> Hashes:
    """A hash of each element's nodes, in any order."""
    keys = np.zeros(given.count, np.uint64)
    for block in given.blocks:
        np.add.at(
            keys,
            block.elements[owners_of(block.offsets)],
            splitmix64(4 * block.nodes + block.shape.dimension),
        )
    return keys


def _united(grids: list[tuple[Elements, str]], dimension: int) -> Elements:
    """One mesh from grids on the same nodes, with each element once."""
    collector, known, omitted = Collector(), np.empty(0, np.uint64), []
    for given, name in grids:
        keys = _keys(given)
        positions = positions_in(known, keys) if len(known) else np.full(given.count, -1)
        is_new = positions < 0
        positions[is_new] = len(known) + np.arange(is_new.sum())
        known = np.concatenate([known, keys[is_new]])
        for block in given.blocks:
            block = block.take(np.flatnonzero(is_new[block.elements]))
            collector.blocks.append(block._replace(elements=positions[block.elements]))
        visible = vtk_elements(given.points, [], given.count, given.arrays, {})
        tags = {**given.tags, **({name: np.arange(given.count)} if name else {})}
        if _dimension(given) == dimension:
            for key, values in visible.arrays.items():
                collector.set_array(key, positions, values)
        else:
            scalars = [values for values in given.arrays.values() if values.ndim == 1]
            tags |= with_material_tags(given).tags or (
                numbered_groups(scalars[0]) if len(scalars) == 1 else {}
            )
        for tag, members in tags.items():
            collector.tags[tag].append(positions[members])
        for tag, nodes in given.node_sets.items():
            collector.node_sets[tag].append(nodes)
        collector.notes += given.notes + visible.notes
        omitted.append(positions[visible.omitted])
    collector.count = len(known)
    whole = collector.elements(grids[0][0].points)
    return replace(whole, name=Elements.name, omitted=np.concatenate(omitted))


def read_xdmf(path: Path) -> Elements:
    files = xdmf_files(path.absolute())
    is_text = all(b"\0" not in unpacked(file, 1024) for file in files[1:])
    grids = grids_in(files) if is_text else isolated("XDMF", files, grids_in, files)[0]
    by_nodes: dict[bytes, list[tuple[Elements, str]]] = {}
    for grid in grids:
        if grid[0].count:
            by_nodes.setdefault(grid[0].points.tobytes(), []).append(grid)
    if not by_nodes:
        raise InputError("there is no <Grid> that has cells.")
    dimension = max(_dimension(given) for given, _ in grids)
    whole = merged([_united(same, dimension) for same in by_nodes.values()])
    return with_material_tags(whole, set().union(*(integer_names(given.arrays) for given, _ in grids)))
