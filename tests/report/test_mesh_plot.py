import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from hhobench.mesh.load import load_mesh
from hhobench.report.pictures import mesh_plot
from hhobench.report.pictures.outlines import next_in_loop, outlines


def test_outlines_enclose_groups_with_holes_and_pieces():
    mesh = load_mesh("cartesian2d:9")
    labels = np.random.default_rng(0).choice(3, 81, p=(0.7, 0.2, 0.1))
    offsets, nodes = outlines(mesh, labels)
    (x, y), following = mesh.points[nodes].T, next_in_loop(offsets)
    areas = np.add.reduceat(x * y[following] - y * x[following], offsets[:-1]) / 2
    np.testing.assert_allclose(areas, np.bincount(labels) / 81)


def colours_at(figure, panel, points):
    figure.set_dpi(60)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    columns, rows = figure.axes[panel].transData.transform(points).astype(int).T
    return [tuple(colour) for colour in np.asarray(canvas.buffer_rgba())[::-1][rows, columns]]


def test_an_agglomerate_has_one_colour_and_its_neighbour_another():
    figure = mesh_plot.plot_hierarchy(load_mesh("cartesian2d:3"), [np.array([7, 7, 7, 7, 2, 7, 7, 7, 7])])
    assert [axes.get_title() for axes in figure.axes] == ["Level 1: 9 cells", "Level 2: 2 cells"]
    corner, side, middle = colours_at(figure, 1, [[0.1, 0.2], [0.85, 0.5], [0.5, 0.45]])
    assert corner == side != middle


def test_a_3d_mesh_is_drawn_with_its_nearest_corner_removed():
    figure = mesh_plot.plot_hierarchy(load_mesh("cartesian3d:2"), [np.arange(8) % 2])
    assert [axes.get_title() for axes in figure.axes] == [
        "Level 1: 8 cells (corner removed)",
        "Level 2: 2 cells",
    ]
    on_top = np.array([[-0.5, -0.5, 1], [-0.5, 0.5, 1], [0.5, 0.5, 1]]) @ mesh_plot._VIEW[:2].T
    first, same, other = colours_at(figure, 1, on_top)
    assert first == same != other


def test_a_very_fine_level_is_drawn_as_a_close_up():
    (axes,) = mesh_plot.plot_hierarchy(load_mesh("cartesian2d:150"), []).axes
    assert axes.get_title() == "Level 1: 22,500 cells (detail)"
    assert np.ptp(axes.get_xlim()) == pytest.approx(0.26, abs=0.03)


def test_cells_are_filled_up_to_their_arcs():
    figure = mesh_plot.plot_hierarchy(load_mesh("disc:1"), [])
    inside, past_the_chord, outside = colours_at(figure, 0, [[0.3, 0.3], [0.65, 0.65], [0.8, 0.8]])
    assert inside == past_the_chord != outside
