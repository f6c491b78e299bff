"""Cases that differ in a setting which the preset chose are never shown as if they did not."""

import csv

import pytest

import hhobench
from hhobench.report.cases.dataset import rows_of
from hhobench.report.cases.rows import RIGHT
from hhobench.report.cases.settings import differing_settings
from hhobench.report.tables.formats import to_csv, to_markdown
from hhobench.report.tables.grids import iteration_tables, time_tables
from hhobench.report.tables.lists import case_table, settings_tables
from hhobench.report.terminal.sweep import results_text
from hhobench.solvers.solver_error import ACCURACY
from tests.report.made_up import made_up, record_of

MESHES = ["cartesian2d:4", "cartesian2d:8"]


def record(case):
    """The steps go with the smoother, the levels with the mesh, and the cycle with both."""
    face, fine = case.smoother == "face", case.mesh == MESHES[1]
    used = {"smoothing_steps": 3 if face else 1, "levels": 2 + fine, "cycle": "w" if face and fine else "v"}
    return record_of(case, 6 + fine, used=used, **{"status": "not_converged"} if fine and not face else {})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return made_up(
        tmp_path_factory.mktemp("settings"), {"mesh": MESHES, "smoother": ["face", "cell"]}, record
    )


def test_a_grid_shows_each_setting_by_column_by_row_or_in_its_entries(results):
    (table,) = iteration_tables(rows_of(results))
    assert to_markdown(table).replace("\\", "").splitlines()[2:] == [
        "n.c. is not converged. In square brackets: the cycle used.",
        "",
        "| smoother: | face | cell |  |",
        "| --- | --: | --: | --: |",
        "| **smoothing_steps used:** | **3** | **1** |  |",
        "| **mesh** |  |  | **levels used** |",
        "| cartesian2d:4 | 6 [v] | 6 [v] | 2 |",
        "| cartesian2d:8 | 7 [w] | n.c. [v] | 3 |",
    ]


def test_csv_has_columns_for_the_statuses_and_settings_and_no_word_among_numbers(results):
    (table,) = iteration_tables(rows_of(results))
    assert list(csv.DictReader(to_csv(table).splitlines()))[1] == {
        "mesh": "cartesian2d:8",
        "smoother=face": "7",
        "smoother=cell": "",
        "status smoother=cell": "not_converged",
        "used_levels": "3",
        "used_smoothing_steps smoother=face": "3",
        "used_smoothing_steps smoother=cell": "1",
        "used_cycle smoother=face": "w",
        "used_cycle smoother=cell": "v",
    }


def cells(table):
    return [*table.heading_rows(), *([entry.text for entry in row] for row in table.rows)]


def test_the_list_of_cases_has_a_column_for_each(results):
    assert set(case_table(rows_of(results)).row_settings) == {"smoothing_steps", "levels", "cycle"}


def test_a_run_prints_them_as_a_small_table(results):
    lines = results_text(results).split("\n\n")[1].splitlines()
    assert [line.split() for line in lines[:2] + lines[3:]] == [
        ["Settings", "that", "differ"],
        ["mesh", "smoother", "levels", "smoothing_steps", "cycle"],
        ["cartesian2d:4", "face", "2", "3", "v"],
        ["cartesian2d:4", "cell", "2", "1", "v"],
        ["cartesian2d:8", "face", "3", "3", "w"],
        ["cartesian2d:8", "cell", "3", "1", "v"],
    ]


def test_a_plot_states_only_those_of_its_own_cases(results):
    (note,) = hhobench.plot_phases(results).texts  # It has no bar for the case that did not converge.
    assert " ".join(note.get_text().split()) == (
        "The settings used differ: levels 2 and cycle v for cartesian2d:4; levels 3 and cycle w for cartesian2d:8; "
        "smoothing steps 3 for smoother face; smoothing steps 1 for smoother cell."
    )


@pytest.mark.parametrize("name", ["residuals", "throughput", "profile"])
def test_each_plot_states_them(results, name):
    (note,) = getattr(hhobench, f"plot_{name}")(results).texts
    text = " ".join(note.get_text().split())
    assert "smoothing steps 3 for smoother face; smoothing steps 1 for smoother cell" in text
    assert "levels 2 for cartesian2d:4; levels 3 for cartesian2d:8" in text
    assert "cycle v or w, by smoother and mesh" in text


def test_a_setting_that_the_labels_state_or_that_a_peer_lacks_is_not_repeated(tmp_path):
    blocks = [{"mesh": MESHES, "smoothing_steps": [1, 2]}, {"mesh": MESHES, "solver": "scipy"}]
    rows = rows_of(made_up(tmp_path, {"cases": blocks}, lambda case: record_of(case, solver_version="9.1")))
    assert differing_settings(rows) == [] and differing_settings(rows, ["mesh"]) == ["smoothing_steps"]
    assert "Versions: scipy (9.1)." in time_tables(rows)[0].note


def test_a_table_of_one_family_states_what_the_others_do_not_share(tmp_path):
    blocks = [
        {
            "mesh": f"{name}:4",
            "degree": [0, 1],
            "rtol": [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9],
            "diffusion": k,
        }
        for name, k in (("voronoi", 5), ("reptile", 7))
    ]
    found = made_up(tmp_path, {"cases": [block | {"levels": [2, 3]} for block in blocks]})
    assert [table.note for table in iteration_tables(rows_of(found))] == [
        "In this table: diffusion = 5, agglomeration linkage.",
        "In this table: diffusion = 7, agglomeration tiles.",
    ]


def test_a_setting_that_two_axes_decide_is_stated_for_every_case(tmp_path):
    def record(case):
        steps = (3 if case.smoother == "face" else 1) + (case.degree > 0)
        return record_of(case, used={"smoothing_steps": steps, "coarse_degree": 0})

    block = {"mesh": MESHES, "degree": [0, 1, 2], "smoother": ["face", "vertex", "cell"]}
    (table,) = settings_tables(rows_of(made_up(tmp_path, block, record)))
    assert cells(table) == [["degree", "smoother", "smoothing_steps"]] + [
        [str(degree), smoother, str(steps + (degree > 0))]
        for degree in range(3)
        for smoother, steps in (("face", 3), ("vertex", 1), ("cell", 1))
    ]


def test_the_table_stays_small_by_giving_ranges(tmp_path):
    def record(case):
        size = int(case.mesh.partition(":")[2])
        return record_of(case, used={"levels": size // 4 + (case.smoother == "cell")})

    block = {"mesh": [f"cartesian2d:{n}" for n in range(8, 20)], "smoother": ["face", "cell"]}
    (table,) = settings_tables(rows_of(made_up(tmp_path, block, record)))
    assert cells(table) == [["smoother", "levels"], ["face", "2 to 4"], ["cell", "3 to 5"]]
    assert table.note == "Where there are several values, they go by mesh."


def test_a_table_without_ranges_does_not_speak_of_them(tmp_path):
    def record(case):
        size = int(case.mesh.partition(":")[2])
        return record_of(case, used={"levels": size // 4, "cycle": "v" if size == 4 else "w"})

    blocks = [
        {"mesh": "cartesian2d:4", "source": list(range(1, 8))},
        {"mesh": ["cartesian2d:8", "cartesian2d:12"], "source": list(range(8, 12))},
    ]
    (table,) = settings_tables(rows_of(made_up(tmp_path, {"cases": blocks}, record)))
    assert len(table.rows) == 3 and not table.note


def test_cases_that_stopped_at_the_round_off_floor_are_counted(tmp_path):
    def record(case):
        return record_of(case, **{"reason": "At the floor.", "residual": 3e-6} if case.degree else {})

    found = made_up(tmp_path, {"mesh": MESHES, "degree": [0, 1]}, record)
    drawn = " ".join(hhobench.plot(found, "degree", "iterations").texts[0].get_text().split())
    for text in (drawn, iteration_tables(rows_of(found))[0].note, results_text(found)):
        assert "2 cases converged with limited accuracy, and a residual of up to 3.0e-06." in text


def test_a_right_answer_at_the_round_off_floor_is_not_marked_as_limited(tmp_path):
    def record(case):
        return record_of(case, reason="At the floor.", residual=3e-6, solver_error=ACCURACY)

    (table,) = iteration_tables(rows_of(made_up(tmp_path, {"mesh": MESHES[0]}, record)))
    assert table.note == "1 case stopped at the round-off floor, with a residual of 3.0e-06."
    assert table.rows[0][1].plain() == "10" and RIGHT == ACCURACY
