"""From a matrix to its factors. The analysis alone gives their exact size and cost."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hhobench.linalg.blocks import BlockMatrix, GeneralRows
from hhobench.linalg.direct.dissection import Dissection, Graph, dissect
from hhobench.linalg.direct.elimination import Entries
from hhobench.linalg.direct.factorisation import Factorisation
from hhobench.linalg.direct.fronts import Nodes, Tree, elimination_tree, list_fronts
from hhobench.linalg.exact_solvers import CoarsestFailure
from hhobench.linalg.mixed import MixedMatrix
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of, owners_of
from hhobench.runtime.grouping import group_by

# The dissection stops at parts of about this many unknowns, and improves its cuts in parts of at least that many.
_LEAF, _EXCHANGED = 48, 2000
_LEAST_PIVOT = 1e-15  # of the matrix's diagonal, or of that of the pressures' Schur complement


class Analysis(NamedTuple):
    dissection: Dissection
    nodes: Nodes
    tree: Tree
    by_place: Indices


def _part_sizes(unknowns: int, vertices: int) -> tuple[int, int]:
    each = max(unknowns / vertices, 1.0)
    return max(int(_LEAF / each), 2), max(int(_EXCHANGED / each), 8)


def _cell_graph(face_cells: Indices, centres: Floats) -> Graph:
    starts, sides = group_by(np.where(face_cells[:, 1:] >= 0, face_cells, -1).ravel(), len(centres))
    return Graph(starts, face_cells.ravel()[sides ^ 1], np.ascontiguousarray(centres))


def first_separator(face_cells: Indices, centres: Floats) -> int:
    """How many faces the best plane through the mesh cuts."""
    halves = dissect(_cell_graph(face_cells, centres), max(len(centres) - 1, 1), len(centres) + 1)
    sides = halves.positions[face_cells[face_cells[:, 1] >= 0]] >= halves.lasts.argmax()
    return int(np.count_nonzero(sides[:, 0] != sides[:, 1]))


def analyse_cells(
    face_cells: Indices,
    centres: Floats,
    offsets: Indices,
    pressures: int = 0,
    carries_flux: Flags | None = None,
    dissection: Dissection | None = None,
) -> Analysis:
    """For a matrix that couples only the unknowns of one cell: those of its faces, and then its ``pressures``.

    ``face_cells`` and ``offsets`` are those of the faces with unknowns. Fluid can cross those that ``carries_flux``.
    """
    n_cells, n_faces = len(centres), len(face_cells)
    sizes = _part_sizes(offsets[-1] + n_cells * pressures, n_cells)
    dissection = dissection or dissect(_cell_graph(face_cells, centres), *sizes)
    nodes = Nodes(offsets.astype(np.int64), 2 * np.arange(n_faces + 1), face_cells.ravel(), n_faces)
    if pressures:
        # The mean, which is a cell's last pressure, is a node of its own.
        counts = np.tile([pressures - 1, 1][pressures == 1 :], n_cells)
        each, carries = (
            len(counts) // n_cells,
            np.ones(n_faces, bool) if carries_flux is None else carries_flux,
        )
        nodes = Nodes(
            offsets_of(np.append(np.diff(offsets), counts)),
            np.append(nodes.starts, 2 * n_faces + 1 + np.arange(len(counts))),
            np.append(nodes.elements, np.repeat(np.arange(n_cells, dtype=np.int32), each)),
            n_faces,
            n_faces + each * np.arange(1, n_cells + 1) - 1,
            carries.astype(np.uint8),
        )
    return Analysis(dissection, nodes, *elimination_tree(nodes, dissection))


def _coordinates(graph: csr_array) -> Floats:
    """Three distances from far-apart vertices, with the connected parts side by side."""
    parts = connected_components(graph, directed=False)[1]
    points, nearest = np.zeros((graph.shape[0], 4)), np.zeros(graph.shape[0])
    for axis in range(4):
        farthest = np.lexsort((nearest, parts))[np.cumsum(np.bincount(parts)) - 1]
        points[:, axis] = dijkstra(graph, indices=farthest, unweighted=True, min_only=True)
        nearest = points[:, min(axis, 1) : axis + 1].min(axis=1)
    points[:, 1] += offsets_of(np.bincount(parts))[parts]
    return np.ascontiguousarray(points[:, 1:])


def analyse_matrix(matrix: BlockMatrix, points: Floats | None = None) -> Analysis:
    """For any matrix of symmetric pattern. Its block rows' ``points`` give smaller factors than its graph alone."""
    count = matrix.n_rows
    rows, columns = owners_of(matrix.pointers), owners_of(matrix.row_offsets)[matrix.columns]
    apart = rows != columns
    pattern = csr_array((np.ones(apart.sum()), (rows[apart], columns[apart])), (count, count))
    pattern = csr_array(pattern + pattern.T)
    points = _coordinates(pattern) if points is None else np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    graph = Graph(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), points)
    dissection = dissect(graph, *_part_sizes(matrix.shape[0], count))
    # A row's element has it and its later neighbours, so a separator is one side of a cut.
    rows = np.append(np.arange(count, dtype=np.int32), owners_of(graph.offsets))
    columns = np.append(rows[:count], graph.neighbours)
    starts, members = group_by(
        np.where(dissection.positions[columns] <= dissection.positions[rows], rows, -1), count
    )
    nodes = Nodes(matrix.row_offsets.astype(np.int64), starts, columns[members], count)
    return Analysis(dissection, nodes, *elimination_tree(nodes, dissection))


def _single_rows(matrix: csr_array) -> GeneralRows:
    pointers = matrix.indptr.astype(np.int64)
    return GeneralRows(
        np.arange(len(pointers)), pointers, matrix.indices.astype(np.uint32), pointers, matrix.data, 1
    )


def factorise(
    analysis: Analysis,
    system: BlockMatrix | MixedMatrix,
    added: csr_array | None = None,
    is_symmetric: bool = True,
) -> Factorisation:
    """Of the system plus a diagonal matrix ``added``."""
    main = system.primal if isinstance(system, MixedMatrix) else system
    rest, sizes = csr_array(system.shape) if added is None else added, np.abs(main.diagonal())
    if isinstance(system, MixedMatrix):
        divergence, compliance = system.divergence.to_scipy(), system.compliance.to_scipy()
        sizes = np.append(sizes, divergence.power(2) @ (1 / sizes) + compliance.diagonal())
        if is_symmetric:
            rest = rest + block_array([[None, divergence.T], [divergence, -compliance]], format="csr")
    if is_symmetric:
        rows = (
            main.general._replace(offsets=analysis.nodes.offsets[: main.n_rows + 1]),
            _single_rows(csr_array(rest)),
        )
    else:
        whole = csr_array(system.to_scipy() + rest)
        rows = _single_rows(csr_array(whole.T)), _single_rows(whole)
    sizes += 0.0 if added is None else np.abs(added.diagonal())
    if not sizes.min(initial=1.0) > 0:
        raise CoarsestFailure("The coarsest matrix could not be factorised: it has a zero on its diagonal.")
    fronts = list_fronts(*analysis[1:])
    entries = Entries(*rows, analysis.nodes.offsets, _LEAST_PIVOT * sizes[fronts.order])
    return Factorisation(analysis.tree, fronts, entries, is_symmetric)
