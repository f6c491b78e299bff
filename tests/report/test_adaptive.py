"""On adapted meshes, rates are fitted against the unknowns, and no order against h."""

import numpy as np

import hhobench
from hhobench.report.cases.dataset import rows_of
from hhobench.report.pictures.adapted import plot_rounds
from hhobench.report.plots.adaptive import estimate_panels
from hhobench.report.tables.adaptive import rate_tables
from hhobench.report.tables.lists import error_tables
from tests.report.made_up import in_memory, record_of
from tests.report.test_orders import column


def record(case):
    """The first rounds are slow, and the solver limits the last."""
    unknowns = 100 * 2**case.refinements
    error = min(unknowns, 1600) ** 0.5 * unknowns ** (-(case.degree + 1) / 2)
    limited = {"errors_limited_by": "solver", "error_energy": 1.0} if case.refinements == 9 else {}
    return record_of(case, dofs=[unknowns, 1], error_energy=error, error_estimate=3 * error) | limited


def test_rates_are_those_of_the_last_rounds():
    block = {"mesh": ["lshape:2", "lshape:4"], "degree": [1, 2], "refinements": [*range(1, 10)]}
    rows = rows_of(results := in_memory([block | {"smoothing_steps": [1, 2]}], record))
    rates, rounds = rate_tables(rows)
    assert column(rates, "energy rate") == column(rates, "estimate rate") == ["1.00", "1.50"] * 2
    assert column(rounds, "estimate / error")[:8] == ["3.00"] * 8
    assert not error_tables(rows)
    first, _ = estimate_panels(rows)
    assert [text.rpartition(": ")[2] for text in first.legend] == ["rate 1.00"] * 2 + ["rate 1.50"] * 2
    figure = hhobench.plot(results.sel(mesh="lshape:2", degree=2, smoothing_steps=1), "dofs", "error_energy")
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "rate 1.50"


def test_a_picture_colours_each_cell_by_its_size():
    mesh = hhobench.refine("lshape:1", [1])
    axes = plot_rounds({1: mesh}).axes[0]
    colours = axes.collections[0].get_facecolors()
    assert axes.get_title() == "Round 1: 6 cells"
    assert (colours == colours[0]).all(axis=1).tolist() == (np.array(mesh.parents) != 1).tolist()
