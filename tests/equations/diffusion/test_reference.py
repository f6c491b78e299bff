"""Exact values from an independent implementation."""

from functools import cache
from itertools import groupby

import numpy as np
import pytest
from scipy.sparse.linalg import norm

import hhobench
from tests.support import reference_rows

CELL = np.arange(81)
LABELS = {
    "thirds": CELL % 9 // 3 + 3 * (CELL // 27),
    "stairs": np.minimum((CELL % 4 + CELL // 4 % 4 + CELL // 16) // 3, 2)[:64],
}
OPERATORS = [
    pytest.param(list(rows), id="-".join(key))
    for key, rows in groupby(
        reference_rows("operators.csv"),
        lambda row: (row["mesh"], row["agglomeration"], row["degree"], row["face_space"]),
    )
]


@pytest.mark.parametrize("rows", OPERATORS)
@pytest.mark.parametrize("prolongation", ["reconstruction", "cell"])
def test_operators(rows, prolongation):
    case = rows[0]
    solver = hhobench.setup(
        case["mesh"],
        preset="published",
        degree=case["degree"],
        face_space=case["face_space"],
        agglomeration=LABELS.get(case["agglomeration"], case["agglomeration"]),
        levels=len(rows),
        prolongation=prolongation,
    )
    for level, row in enumerate(rows, start=1):
        matrix = solver.matrix(level)
        assert matrix.shape[0] == int(row["dofs"])
        assert matrix.trace() == pytest.approx(float(row["trace"]), rel=1e-9)
        assert norm(matrix) == pytest.approx(float(row["frobenius"]), rel=1e-9)
        if level > 1:
            assert solver.agglomerates[level - 2].max() + 1 == int(row["cells"])
            expected = float(row[f"frobenius_{prolongation}"])
            assert norm(solver.prolongation(level)) == pytest.approx(expected, rel=1e-9)


@cache
def _mesh(spec):
    return hhobench.load_mesh(spec, geometry="straight")  # as the independent implementation reads it


@pytest.mark.parametrize(
    "row", reference_rows("errors.csv"), ids=lambda row: f"{row['mesh']}-{row['degree']}"
)
def test_errors(row, request):
    spec = row["mesh"] if ":" in row["mesh"] else request.getfixturevalue("shared_meshes") / row["mesh"]
    result = hhobench.solve(_mesh(spec), degree=row["degree"], solution=row["solution"], rtol=1e-11)
    assert result.status == "converged"
    assert (result.cells[0], result.dofs[0]) == (int(row["cells"]), int(row["dofs"]))
    assert result.error_l2 == pytest.approx(float(row["error_l2"]), rel=0.02)
    assert result.error_h1 == pytest.approx(float(row["error_h1"]), rel=0.02)
