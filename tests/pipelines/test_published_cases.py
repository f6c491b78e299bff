"""The `published` pipelines list exactly the paper's cases."""

from itertools import product
from pathlib import Path

import hhobench
from hhobench.parameters import Case
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from tests.support import reference_rows

PAPER = {
    (row["mesh"], int(row["degree"]), row["smoother"], row["prolongation"], int(row["levels"]))
    for row in reference_rows("published_iterations.csv", Path(hhobench.__file__).parent / "report")
}
LEFT_OUT = set(product(["cartesian3d:64"], [2], ["vertex"], ["reconstruction", "cell"], [2, 3, 4]))
SMALLEST = ("cartesian2d:64", "reptile:7", "voronoi:100", "cartesian3d:16")


def cases_of(name):
    return {spec.case for spec in expand(read_pipeline(name)).specs.values()}


def as_cases(rows):
    names = ("mesh", "degree", "smoother", "prolongation", "levels")
    return {Case(preset="published", **dict(zip(names, row, strict=True))) for row in rows}


def test_published_has_the_paper_s_cases_and_the_six_that_it_omits():
    assert (len(PAPER), len(LEFT_OUT - PAPER)) == (684, 6)
    assert cases_of("published") == as_cases(PAPER | LEFT_OUT)


def test_published_small_is_the_smallest_mesh_of_each_family():
    assert cases_of("published-small") == as_cases(row for row in PAPER if row[0] in SMALLEST)
