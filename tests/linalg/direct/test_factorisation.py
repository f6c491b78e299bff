"""The multifrontal factorisation against dense and SuperLU solves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import hhobench
from hhobench.linalg.amg.sparse import Sparse, as_blocks
from hhobench.linalg.direct import elimination, factorisation
from hhobench.linalg.direct.analysis import analyse_cells, analyse_matrix, factorise, first_separator
from hhobench.linalg.direct.dissection import Graph, dissect
from hhobench.runtime.threads import using_threads
from tests.support import simplices


def finest_grid(mesh, **case):
    return hhobench.setup(mesh, solver="scipy", threads=1, **case)._grid


def blocks_of(matrix):
    matrix = sparse.csr_array(matrix)
    rows = Sparse(
        matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), np.append(matrix.data, np.zeros(8))
    )
    return as_blocks(rows, matrix.shape[0])


def solved(factors, rhs):
    x = np.empty_like(rhs)
    factors(rhs, x)
    return x


def by_cells(level, operator):
    pressures = operator.pressures.per_cell if getattr(operator, "pressures", None) else 0
    offsets = operator.face_offsets[: level.n_free + 1]
    return analyse_cells(level.face_cells[: level.n_free], level.centres, offsets, pressures)


@pytest.mark.parametrize("seed", range(12))
def test_random_matrices_of_any_pattern(seed):
    rng = np.random.default_rng(seed)
    size, symmetric = int(rng.choice([1, 2, 7, 8, 9, 60, 450])), seed % 2 == 0
    pattern = sparse.random_array((size, size), density=min(rng.uniform(0.3, 6) / size, 1), rng=rng).toarray()
    dense = pattern + pattern.T * (1 if symmetric else -0.7)
    dense += np.diag((np.abs(dense).sum(axis=1) + 0.1) * (1 if symmetric else rng.choice([-1, 1], size)))
    matrix, rhs = blocks_of(dense), rng.normal(size=size)
    factors = factorise(analyse_matrix(matrix), matrix, is_symmetric=symmetric)
    assert solved(factors, rhs) == pytest.approx(np.linalg.solve(dense, rhs), rel=1e-11, abs=1e-13)


OPEN = {"equation": "stokes", "dirichlet": 0, "neumann": {"right": [1, 0]}}


@pytest.mark.parametrize(
    ("mesh", "case"),
    [
        ("voronoi:30", {"degree": 0}),
        ("random-voronoi3d:300", {"degree": 1}),
        ("cartesian3d:6", {"equation": "elasticity"}),
        ("voronoi:20", OPEN | {"formulation": "mean-pressure"}),
        ("voronoi:12", OPEN | {"formulation": "mixed", "degree": 2}),
        ("cartesian2d:16", OPEN | {"viscosity": "where(hypot(x - 0.5, y - 0.5) < 0.3, 1e-4, 1)"}),
    ],
)
@pytest.mark.parametrize("symmetric", [True, False])
def test_hybrid_systems_match_superlu_with_any_number_of_threads(monkeypatch, mesh, case, symmetric):
    level, _, operator, _ = finest_grid(mesh, **case)
    system, analysis = operator.system, by_cells(level, operator)
    if not symmetric and case.get("equation") != "stokes":
        noise = np.random.default_rng(0).uniform(1 - 1e-4, 1 + 1e-4, len(system.values))
        system = replace(system, values=system.values * noise)
    rhs = system.to_scipy() @ np.random.default_rng(1).normal(size=system.shape[0])
    monkeypatch.setattr(factorisation, "_COST_PER_THREAD", 1e4)
    answers = []
    for threads in (1, 2, 5):
        with using_threads(threads):
            answers.append(solved(factorise(analysis, system, is_symmetric=symmetric), rhs))
    expected = spsolve(system.to_scipy().tocsc(), rhs)
    assert np.abs(answers[0] - expected).max() < 1e-8 * np.abs(expected).max()
    assert np.array_equal(answers[0], answers[1]) and np.array_equal(answers[0], answers[2])


def test_a_front_of_several_blocks_of_pivots():
    level, _, operator, _ = finest_grid("cartesian3d:6", equation="elasticity")
    assert elimination.step_count(int(by_cells(level, operator).tree.pivots.max())) > 5


def test_the_analysis_gives_the_factor_s_size():
    level, _, operator, _ = finest_grid("voronoi:20")
    analysis = by_cells(level, operator)
    assert factorise(analysis, operator.matrix).entries == 2 * analysis.tree.entries


def test_a_grid_s_first_cut_is_a_plane_and_exchanges_smooth_a_jagged_one():
    def first_cut(level, least_exchanged):
        pairs = level.face_cells[level.face_cells[:, 1] >= 0]
        graph = sparse.csr_array((np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())))
        parts = dissect(
            Graph(graph.indptr.astype(np.int64), graph.indices, level.centres),
            level.n_cells - 1,
            least_exchanged,
        )
        sides = parts.positions >= np.flatnonzero(parts.lasts)[0]
        return np.count_nonzero(sides[pairs[:, 0]] != sides[pairs[:, 1]])

    assert first_cut(finest_grid("box:24x8x8:3x1x1", degree=0).level, 0) == 64
    tetrahedra = finest_grid(simplices(3, 7), degree=0).level
    assert first_cut(tetrahedra, 0) == 2 * 7 * 7
    polyhedra = finest_grid("random-voronoi3d:2000", degree=0).level
    assert first_cut(polyhedra, 0) < 0.95 * first_cut(polyhedra, 10**6)


@pytest.mark.parametrize("cells", [(30, 60, 12), (24, 40, 12), (16, 64, 10)])
def test_a_long_grid_is_cut_across_although_only_a_sample_is_counted(cells):
    level = hhobench.setup("box:{}x{}x{}:600x600x24".format(*cells), degree=0, solver="direct")._grid.level
    assert first_separator(level.face_cells[: level.n_free], level.centres) <= 1.2 * cells[0] * cells[2]
