"""The report and the pictures of a real Stokes flow."""

import csv

import pytest

import hhobench
from hhobench.cli import main
from hhobench.report.pictures import views

FLOW = {"equation": "stokes", "solution": "[sin(x)*cos(y), -cos(x)*sin(y)]", "pressure": "sin(3*x*y)"}


def test_the_report_has_the_pressures_order_the_forces_and_the_hierarchy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hhobench.run(
        {"cases": [FLOW | {"mesh": ["cartesian2d:4", "cartesian2d:8"]}]}, "s", workers=1, progress=False
    )
    assert main(["report", "s", "--export", ".", "--formats", "csv"]) == 0
    (orders,) = csv.DictReader((tmp_path / "sweep-orders.csv").read_text("utf-8").splitlines())
    assert float(orders["pressure order"]) == pytest.approx(2, abs=0.1)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Force by boundary tag" in page and "The levels of cartesian2d:4" in page


def test_pictures_have_arrows_only_on_the_velocity(monkeypatch):
    monkeypatch.setattr(views, "_PIXELS", {2: 1600})
    figure = hhobench.plot_solution(hhobench.solve("cartesian2d:4", **FLOW), "velocity, pressure, error")
    assert {axes.get_title(): len(axes.collections) for axes in figure.axes} == {
        "velocity, magnitude": 2,  # the mesh and the arrows
        "pressure": 1,
        "error, magnitude": 1,
    }
