"""The paper's tables, on the smallest mesh of each family."""

from functools import cache
from pathlib import Path

import pytest

import hhobench
from tests.support import reference_rows

SMALLEST = ("cartesian2d:64", "reptile:7", "voronoi:100", "cartesian3d:16")
ITERATIONS = reference_rows("published_iterations.csv", Path(hhobench.__file__).parent / "report")
# Our own counts, as docs/reproduction.md reports them. Any change shows here, a fall too.
OURS = {
    tuple(row.values())[:5]: int(row["iterations"])
    for row in reference_rows("reproduction.csv", Path(__file__).parents[2] / "docs" / "data")
}
DOFS = {
    (row["mesh"], row["degree"], int(row["level"])): int(row["dofs"])
    for row in reference_rows("published_dofs.csv")
}


def _in_ci(row):
    """The deepest hierarchy for every smoother and prolongation; on the large rep-tile mesh, up to degree 1."""
    deepest = max(other["levels"] for other in ITERATIONS if other["mesh"] == row["mesh"])
    return row["levels"] == deepest and (row["mesh"], row["degree"]) != ("reptile:7", "2")


CASES = [
    pytest.param(row, id="-".join(list(row.values())[:-1]), marks=() if _in_ci(row) else pytest.mark.slow)
    for row in ITERATIONS
    if row["mesh"] in SMALLEST
]
mesh_of = cache(hhobench.load_mesh)


@pytest.mark.parametrize("row", CASES)
def test_unknowns_and_iterations(row):
    name, case = row["mesh"], {key: value for key, value in row.items() if key not in ("mesh", "iterations")}
    result = hhobench.solve(mesh_of(name), preset="published", **case)
    assert result.status == "converged"
    assert (
        result.iterations
        == OURS[name, *(case[key] for key in ("degree", "smoother", "prolongation", "levels"))]
    )
    published, voronoi = int(row["iterations"]), name.startswith("voronoi")
    assert result.iterations <= published + (4 if voronoi else 2)
    if name.startswith(("cartesian2d", "reptile")):
        assert result.iterations >= published - 2
    for level, dofs in enumerate(result.dofs, start=1):
        expected = DOFS[name, row["degree"], level]
        if level == 1 or not voronoi:
            assert dofs == expected
        elif expected > 100:
            assert dofs == pytest.approx(expected, rel=0.15)
