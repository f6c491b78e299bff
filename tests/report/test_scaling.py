import math

import pytest

from hhobench.cli import main
from hhobench.report.cases.dataset import rows_of
from hhobench.report.cases.scaling import SOLVER, WHOLE, gains, studies
from hhobench.report.plots.panels import compose
from hhobench.report.plots.scaling import efficiency_panels, speed_up_panels
from tests.report.made_up import in_memory, made_up, record_of

STRONG = {"mesh": "cartesian2d:100", "ranks": [1, 2, 4, 8]}
WEAK = {
    "mesh": ["cartesian2d:50", "cartesian2d:71", "cartesian2d:100"],
    "ranks": [1, 2, 4],
    "together": ["mesh", "ranks"],
}


def timed(case, cores=4):
    """A fifth of the work is not shared."""
    seconds = record_of(case)["dofs"][0] * (0.2 + 0.8 / case.ranks)
    facts = {"ranks": case.ranks, "ranks_per_core": case.ranks / cores}
    return record_of(case, seconds=seconds, used={"levels": 2}, **facts)


def test_strong_and_weak_studies_follow_amdahl_s_law():
    strong, weak = studies(rows_of(in_memory([STRONG, WEAK], timed)))
    assert [row.parameter("mesh") for row in weak.rows] == WEAK["mesh"]
    expected = [1, 1, 1 / 0.6, 1 / 1.2, 2.5, 2.5 / 4]
    assert [at for pair in gains(weak, WHOLE) for at in pair] == pytest.approx(expected)
    found = [at for pair in gains(strong, SOLVER) for at in pair]
    assert found == pytest.approx([*expected, math.nan, math.nan], nan_ok=True)  # Eight share four cores.


@pytest.mark.parametrize("change", [{"ranks": 1}, {"threads": 2}, {"status": "not_converged"}])
def test_no_speed_up_is_given_for_a_case_that_is_not_comparable(change):
    results = in_memory(
        [STRONG | {"ranks": [1, 2]}], lambda case: timed(case) | (change if case.ranks > 1 else {})
    )
    assert not speed_up_panels(rows_of(results))


def test_the_plots_have_the_points_and_the_ideal_line():
    rows = rows_of(in_memory([STRONG | {"ranks": [2, 4]}], timed))
    for panels, ideal, last in ((speed_up_panels, 2, 1.5), (efficiency_panels, 1, 0.75)):
        lines = compose(panels(rows)[:1]).axes[0].lines
        assert [list(line.get_ydata()) for line in lines] == [[1, ideal], [1, pytest.approx(last)]]


@pytest.mark.slow
def test_the_report_has_the_section(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made_up("runs.zarr", "parallel", lambda case: timed(case, 8))
    assert main(["report", "runs.zarr", "--output", "report.html"]) == 0
    assert "Parallel scaling" in (tmp_path / "report.html").read_text()
    assert main(["plot", "runs.zarr", "--kind", "efficiency", "--output", "efficiency.png"]) == 0
