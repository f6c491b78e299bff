"""`hhobench.plot` and `hhobench plot` draw the numbers that the Dataset holds."""

import re

import numpy as np
import pytest

import hhobench
from hhobench.cli import main
from hhobench.report.cases.dataset import rows_of
from hhobench.report.cases.selection import select
from hhobench.report.page.contents import _sections
from hhobench.report.plots.panels import compose
from hhobench.report.plots.swept import swept_plots
from hhobench.report.tables.grids import iteration_tables, time_tables
from hhobench.report.tables.lists import case_table, quantity_tables
from hhobench.report.terminal.sweep import results_text
from hhobench.store.records import unsolved
from tests.report.made_up import in_memory, made_up, record_of

JUMPS = [1e4, 1, 100]
BLOCK = {
    "mesh": ["cartesian2d:4", "cartesian2d:8"],
    "levels": [2, 3],
    "together": ["mesh", "levels"],
    "degree": [0, 1],
    "constants": {"jump": JUMPS},
    "diffusion": "jump",
}


def record(case):
    jump = case.constants["jump"]
    if (jump, case.degree, case.levels) == (100, 1, 3):
        return unsolved("failed", "crashed")
    iterations = round(np.log10(jump)) + 10 * case.degree + 100 * case.levels
    flux = {"left": -jump, "right": jump}
    return record_of(case, iterations, error_l2=None, quantities={"tip": 1 / jump}, boundary_flux=flux)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("against")


@pytest.fixture(scope="module")
def results(store):
    return made_up(store, BLOCK, record)


def drawn(figure):
    return {
        (axes.get_title(), line.get_label()): np.nan_to_num(line.get_xydata(), nan=-7).tolist()
        for axes in figure.axes
        for line in axes.lines
    }


def test_a_constant_is_a_numeric_axis_and_a_failure_leaves_a_gap(results):
    figure = hhobench.plot(results, "jump", "iterations", lines="degree", panels="mesh")
    assert drawn(figure) == {
        ("cartesian2d:4, levels = 2", "k = 0"): [[1, 200], [100, 202], [1e4, 204]],
        ("cartesian2d:4, levels = 2", "k = 1"): [[1, 210], [100, 212], [1e4, 214]],
        ("cartesian2d:8, levels = 3", "k = 0"): [[1, 300], [100, 302], [1e4, 304]],
        ("cartesian2d:8, levels = 3", "k = 1"): [[1, 310], [100, -7], [1e4, 314]],
    }
    assert {(axes.get_xscale(), axes.get_ylim()) for axes in figure.axes} == {("log", (0, 1.08 * 314))}
    assert "Not drawn: 1 point without a converged result" in figure.texts[0].get_text()
    assert not hhobench.plot(results, "jump", "iterations", note=False).texts


def test_what_is_neither_x_nor_a_line_becomes_panels(results):
    figure = hhobench.plot(results, "jump", "iterations", lines="mesh")
    assert [axes.get_title() for axes in figure.axes] == ["k = 0", "k = 1"]
    assert [line.get_label() for line in figure.axes[0].lines] == [
        "cartesian2d:4, levels = 2",
        "cartesian2d:8, levels = 3",
    ]


@pytest.mark.parametrize(("x", "places"), [("levels", [2, 3]), ("cells", [16, 64]), ("mesh", [0, 1])])
def test_axes_that_move_together_make_one_curve(results, x, places):
    figure = hhobench.plot(results.sel(degree=0, jump=1), x, "iterations")
    assert list(drawn(figure).values()) == [[[places[0], 200], [places[1], 300]]]
    assert "takes the values" in " ".join(figure.texts[0].get_text().split())


def test_quantities_fluxes_phases_and_the_users_own_variables(results):
    one, jumps = results.sel(mesh="cartesian2d:4", degree=0), np.sort(JUMPS)

    def values(results, y):
        return {
            label: [y for _, y in points]
            for (_, label), points in drawn(hhobench.plot(results, "jump", y)).items()
        }

    assert values(one, "boundary_flux") == {"tag left": list(-jumps), "tag right": list(jumps)}
    for found, y, expected in (
        (one, "tip", 1 / jumps),
        (one, "boundary_flux:right", jumps),
        (one.sel(tag="left"), "boundary_flux", -jumps),
        (one, "seconds", [2] * 3),
        (one, "seconds:mesh+setup+solve", [3] * 3),
        (one.sel(phase="solve"), "seconds", [1] * 3),
        (one.assign(twice=2 * one.tip), "twice", 2 / jumps),
    ):
        assert list(values(found, y).values()) == [list(expected)], y


def test_the_report_draws_each_swept_axis_and_tabulates_the_quantities(results):
    rows = rows_of(results)
    assert {name for name, panels in swept_plots(rows, ["tip"]).items() if panels} == {
        f"{y} against {x}"
        for y in ("iterations", "seconds", "tip", "boundary_flux")
        for x in ("cells", "degree", "jump")
    } - {"seconds against cells"}
    quantities, fluxes = quantity_tables(rows, ["tip"])
    assert quantities.columns == [("tip",)] and fluxes.columns == [("left",), ("right",)]
    assert [entry.value for entry in fluxes.rows[0][len(fluxes.keys) :][:2]] == [-1e4, 1e4]


def test_the_report_draws_an_axis_only_for_the_problems_that_sweep_it():
    blocks = [
        {"mesh": "cartesian2d:4", "solution": "x*t", "end_time": 1, "time_steps": [10, 20]},
        {"mesh": ["cartesian2d:8", "voronoi:8"], "initial": 1, "end_time": [1, 2], "time_steps": 5},
    ]
    rows = rows_of(
        in_memory(blocks, lambda case: record_of(case, **{"error_l2": None} if case.initial else {}))
    )
    plots = {name: panels for name, panels in swept_plots(rows, []).items() if panels}
    assert set(plots) == {
        "iterations against mesh",  # and not against cells, since no problem has two meshes of a family
        *(f"{y} against {x}" for y in ("iterations", "seconds") for x in ("end_time", "time_steps")),
        "error_l2 against time_steps",
    }
    for panels in plots.values():
        assert {
            len(line.get_xdata()) for axes in compose(panels, None, False).axes for line in axes.lines
        } == {2}
    assert compose(plots["error_l2 against time_steps"], None, False).axes[0].get_xscale() == "log"


def test_the_report_draws_and_lists_newtons_steps():
    block = {"mesh": "voronoi:4", "equation": "navier-stokes", "viscosity": [1, 0.1]}
    results = in_memory([block], lambda case: record_of(case, nonlinear_iterations=7))
    assert swept_plots(rows_of(results), [])["nonlinear_iterations against viscosity"]
    assert "nonlinear iterations" in results_text(results)
    assert ("nonlinear iterations",) in case_table(rows_of(results)).columns


@pytest.mark.parametrize(
    ("block", "steps", "words"),
    [
        ({"equation": "navier-stokes"}, 7, "the sum over"),
        ({"end_time": 1, "time_steps": 2}, None, "the most of"),
    ],
)
def test_a_table_says_what_the_count_of_many_solves_is(block, steps, words):
    blocks = [{"mesh": "voronoi:4", **block}]
    rows = rows_of(in_memory(blocks, lambda case: record_of(case, nonlinear_iterations=steps)))
    assert words in iteration_tables(rows)[0].note and words not in time_tables(rows)[0].note


def test_a_series_in_time_is_not_drawn_as_its_first_value():
    history = {"time": [0, 1], "content": [3, 4]}
    block = {"mesh": "voronoi:4", "degree": [0, 1], "end_time": 1, "time_steps": 1}
    results = in_memory([block], lambda case: record_of(case, history=history))
    with pytest.raises(hhobench.InputError, match="content_history is not one number"):
        hhobench.plot(results, "degree", "content_history")


@pytest.fixture(scope="module")
def in_time(tmp_path_factory):
    def record(case):
        if case.time_steps == 3:
            return unsolved("failed", "crashed")
        if case.end_time is None:
            return record_of(case)
        times = np.linspace(0, case.end_time, case.time_steps + 1).tolist()
        flux = {tag: [None, *(sign * at for at in times[1:])] for tag, sign in (("left", -1), ("top", 1))}
        quantities = {"average": [1 + 2 * at for at in times]}
        history = {"time": times, "quantities": quantities, "boundary_flux": flux}
        return record_of(case, history=history, quantities={"average": quantities["average"][-1]})

    block = {"mesh": "voronoi:4", "end_time": [1, 100], "time_steps": [1, 2, 3]}
    path = tmp_path_factory.mktemp("in_time")
    return path, made_up(path, {"cases": [block, {"mesh": "voronoi:4"}]}, record)


@pytest.mark.parametrize("y", ["average", "average_history"])
def test_each_case_has_a_curve_through_its_own_times(in_time, y):
    figure = hhobench.plot(in_time[1], "time", y)
    assert {key: points for key, points in drawn(figure).items() if points} == {
        ("voronoi:4, end time = 1", "time steps = 1"): [[0, 1], [1, 3]],
        ("voronoi:4, end time = 1", "time steps = 2"): [[0, 1], [0.5, 2], [1, 3]],
        ("voronoi:4, end time = 100", "time steps = 1"): [[0, 1], [100, 201]],
        ("voronoi:4, end time = 100", "time steps = 2"): [[0, 1], [50, 101], [100, 201]],
    }
    assert figure.axes[0].get_legend_handles_labels()[1][-1] == "time steps = 3: no result"
    (axes,) = hhobench.plot(in_time[1], "time", y, x_scale="log").axes
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.dataLim.x0) == ("time", "average", 0.5)


def test_fluxes_in_time_are_drawn_by_tag(in_time):
    case = in_time[1].sel(end_time=1, time_steps=2)
    assert drawn(hhobench.plot(case, "time", "boundary_flux")) == {
        ("voronoi:4", "tag left"): [[0.5, -0.5], [1, -1]],
        ("voronoi:4", "tag top"): [[0.5, 0.5], [1, 1]],
    }
    (axes,) = hhobench.plot(case, "time", "boundary_flux_history:left").axes
    assert axes.get_ylabel() == "outflow (left)" and list(axes.lines[0].get_ydata()) == [-0.5, -1]


def test_the_command_and_the_report_draw_series_in_time(in_time, results, tmp_path):
    path, found = in_time
    assert main(["plot", str(path), "--x", "time", "--y", "average", "--output", f"{tmp_path}/t.svg"]) == 0
    sections = {each.title: each for each in _sections(rows_of(found), ["average"], ())}
    figure = compose(sections["Quantities"].plots["average against time"])
    assert drawn(figure) == drawn(hhobench.plot(found, "time", "average"))
    for each, y, words in (
        (found, "residual", "no series in time of 'residual'"),
        (results, "tip", "end_time"),
    ):
        with pytest.raises(hhobench.InputError, match=words):
            hhobench.plot(each, "time", y)


def test_a_steady_pipeline_may_have_a_constant_named_time():
    found = in_memory([{"mesh": "voronoi:4", "constants": {"time": [1, 2]}, "source": "time"}])
    assert list(drawn(hhobench.plot(found, "time", "iterations")).values()) == [[[1, 10], [2, 10]]]


def test_many_words_on_an_axis_are_shared_among_panels(tmp_path):
    found = made_up(tmp_path, {"mesh": "voronoi:4", "source": [f"x^{power}" for power in range(13)]})
    labels = [
        [text.get_text() for text in axes.get_xticklabels()]
        for axes in hhobench.plot(found, "source", "dofs").axes
    ]
    assert labels == [[f"x^{power}" for power in part] for part in (range(7), range(7, 13))]


def test_where_reads_numbers_lists_and_values_with_commas(results, tmp_path):
    chosen = select(rows_of(results), ["jump=1e2, 1.0", "mesh=cartesian2d:4", "degree=1", "method=hho"])
    assert [row.label("jump") for row in chosen] == [1, 100]
    rows = rows_of(made_up(tmp_path, {"mesh": "voronoi:4", "source": ["min(x, y)", "1", "x"]}))
    assert [row.label("source") for row in select(rows, ["source=min(x,y),x"])] == ["min(x, y)", "x"]


def test_the_command_writes_the_figure_and_prints_its_note(results, store, tmp_path, capsys):
    words = ["plot", str(store), "--x", "jump", "--y", "tip", "--where", "degree=1", "--y-label", "$ tip^"]
    assert main([*words, "--no-note", "--width", "100mm", "--output", str(tmp_path / "a.svg")]) == 0
    picture = (tmp_path / "a.svg").read_text()
    assert float(re.search(r'width="([\d.]+)pt"', picture)[1]) == pytest.approx(100 / 25.4 * 72)
    assert "$ tip^" in picture and "k = 0" not in picture and "Not drawn" not in picture
    assert "Not drawn: 1 point" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--x jump", "Give --x and --y"),
        ("--x jmup --y tip", "Did you mean 'jump'?"),
        ("--x smoother --y tip", "does not set smoother"),
        ("--x tip --y degree", "is a parameter"),
        ("--x jump --y status", "not a number"),
        ("--x jump --y error_l2", "a converged case that has error_l2"),
        ("--x boundary_flux --y tip", "as in boundary_flux:left"),
        ("--x jump --y boundary_flux:rihgt", "Did you mean 'right'?"),
        ("--x jump --y seconds:all", "no phase 'all'"),
        ("--x jump --y tip --lines dgree", "Did you mean 'degree'?"),
        ("--x levels --y tip --panels mesh", "only one of x, lines and panels"),
        ("--x degree --y tip --x-scale log", "cannot show degree = 0"),
        ("--x degree --y tip --y-scale big", "'log' or 'linear'"),
        ("--x degree --y tip --where degree", "NAME=VALUE"),
        ("--x degree --y tip --where levels=2 --where mesh=cartesian2d:8", "no case has levels=2 and"),
        ("--x degree --y tip --output a.txt", "must end in"),
        ("--kind residual", "Did you mean 'residuals'?"),
        ("--kind phases --y tip", "takes no --y"),
        ("--kind profile", "two solvers"),
    ],
)
def test_bad_flags(results, store, tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(store), *flags.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_tag_that_only_some_meshes_have_gets_its_own_curve():
    def with_fluxes(case):
        fluxes = {"left": 1.0 + case.degree} | ({"front": 5.0 + case.degree} if "3d" in case.mesh else {})
        return record_of(case, boundary_flux=fluxes)

    blocks = [
        {"mesh": "cartesian2d:4", "degree": [0, 1], "solver": ["multigrid", "scipy"]},
        {"mesh": "cartesian3d:4", "degree": [0, 1]},
    ]
    figure = hhobench.plot(in_memory(blocks, with_fluxes), "degree", "boundary_flux")
    drawn = sorted(list(line.get_ydata()) for axes in figure.axes for line in axes.lines)
    assert drawn == [[1, 2]] * 3 + [[5, 6]]
