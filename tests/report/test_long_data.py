"""Long expressions give way to letters, which a note defines."""

import pytest

import hhobench
from hhobench.cli import main
from hhobench.report.cases.dataset import rows_of
from hhobench.report.page.filters import Filters
from hhobench.report.plots.panels import note_of
from hhobench.report.plots.phases import phase_panels
from hhobench.report.tables.formats import written
from hhobench.report.tables.grids import iteration_tables
from hhobench.report.tables.lists import trouble_tables
from hhobench.store.records import unsolved
from tests.report.made_up import in_memory, made_up

WAVE, STEP = "exp(decay_rate*x)*cos(2*pi*y) + x^2*y^2", "sin(pi*x)*sin(pi*y) if x<y else x*y*(1 - x)"
SHARED = {"mesh": "voronoi:4", "degree": [0, 1]}
BLOCKS = [
    SHARED | {"solution": WAVE, "constants": {"decay_rate": -0.5}},
    SHARED | {"source": STEP, "reaction": [1, 2]},
]
A, B = f"Data A: solution {WAVE}, decay_rate = -0.5.", f"Data B: source {STEP}."


@pytest.fixture(scope="module")
def results():
    return in_memory(BLOCKS)


def legend(figure):
    return {line.get_label() for axes in figure.axes for line in axes.lines}


def note(figure):
    return " ".join(figure.texts[0].get_text().split())


def test_a_legend_has_letters_and_what_is_swept_on_its_own(results):
    figure = hhobench.plot(results, "degree", "iterations")
    assert legend(figure) == {"data A", "reaction = 1, data B", "reaction = 2, data B"}
    assert A in note(figure) and B in note(figure)
    assert f"{A} {B}" in note_of(phase_panels(rows_of(results)))


def test_titles_and_ticks_have_letters_too():
    results = in_memory([SHARED | {"source": [WAVE.replace("decay_rate", "2.71828182"), STEP]}])
    by_panel = hhobench.plot(results, "degree", "iterations", panels="source")
    assert [axes.get_title() for axes in by_panel.axes] == ["voronoi:4, data A", "voronoi:4, data B"]
    along_x = hhobench.plot(results, "source", "iterations")
    assert [tick.get_text() for tick in along_x.axes[0].get_xticklabels()] == ["data A", "data B"]
    assert B in note(by_panel) and B in note(along_x)


def test_short_expressions_are_spelled_out():
    figure = hhobench.plot(in_memory([SHARED | {"source": ["x", "sin(x*y)"]}]), "degree", "iterations")
    assert legend(figure) == {"source x", "source sin(x*y)"}


def test_a_table_has_one_column_of_letters_but_csv_and_filters_have_the_parameters(results):
    rows = rows_of(results)
    (whole,) = iteration_tables(rows)
    table, filters = whole.abridged(rows), Filters(rows)
    found = {tuple(row[table.keys.index(key)].text for key in ("data", "reaction")) for row in table.rows}
    assert set(table.keys) == {"mesh", "data", "reaction"}
    assert found == {("A", "default"), ("B", "1"), ("B", "2")}
    assert A in table.note and B in table.note
    assert written(table, "csv", "") == written(whole, "csv", "")
    assert filters.of_rows(table, 0, 1) == filters.of_rows(whole, 0, 1)
    assert r"decay\_rate" in written(table, "tex", "name").decode()


def test_failures_are_named_by_their_letters():
    (table,) = trouble_tables(rows_of(in_memory(BLOCKS, lambda case: unsolved("failed", "crashed"))))
    assert table.rows[0][-1].text.startswith("voronoi:4, k = 0, data A;") and table.note == f"{A} {B}"


def test_the_page_escapes_the_definitions(tmp_path):
    made_up(tmp_path / "store", {"cases": BLOCKS})
    page = tmp_path / "report.html"
    assert main(["report", f"{tmp_path}/store", "--where", "degree=0", "--output", str(page)]) == 0
    assert B.replace("<", "&lt;") in page.read_text() and "x<y" not in page.read_text()
