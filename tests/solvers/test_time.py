"""Problems in time, against closed forms and against steps taken by hand with the steady solver."""

import json
import pickle
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import hhobench
from hhobench import InputError
from hhobench.cli import main
from hhobench.equations.transient.maps import NO_LOADS, apply_maps
from hhobench.solvers.transient import checkpoints, solver
from hhobench.store.codec import decode, encode

ORDERS = {"bdf1": 1, "bdf2": 2, "sdirk3": 3}
WALLS = {"initial": 293.15, "dirichlet": {"left": 294.15, "right": 293.15}, "neumann": 0}
MIXED = {"dirichlet": {"right": "solution", "bottom": "solution"}, "neumann": {"left": "solution"}}
MIXED |= {"robin": {"top": {"coefficient": 3}}}
VORTEX = "[sin(pi*x)*cos(pi*y), -cos(pi*x)*sin(pi*y)]"


def march(mesh="cartesian2d:8", end_time=1, time_steps=4, **keywords):
    result = hhobench.solve(mesh, end_time=end_time, time_steps=time_steps, threads=1, **keywords)
    assert result.status == "converged", result.reason
    return result


def imbalance(result):
    """Of the content against all that was supplied and has escaped, over the largest of those terms."""
    content, supplied, escaped = (
        np.array(result.history[name]) for name in ("content", "supplied", "escaped")
    )
    return (
        np.abs(content - content[0] - supplied + escaped).max() / np.abs([content, supplied, escaped]).max()
    )


def poisson(cells):
    G = cells.gradient(cells.potential_reconstruction())
    return cells.integral(G, G) + cells.stabilisation()


def reads_time(cells):
    return poisson(cells) + cells.integral(cells.unknown(), cells.unknown(), cells.coefficient("t"))


@pytest.mark.parametrize(("scheme", "order"), ORDERS.items())
def test_a_scheme_is_exact_up_to_its_order(scheme, order):
    exact = f"293.15 + (1 + x*y)*(1 + t)^{order}"
    result = march(
        "voronoi:3", 1, 3, solution=exact, time_scheme=scheme, capacity="2 + (x > 0.5)", reaction=1, **MIXED
    )
    assert result.error_l2 < 1e-11 and result.errors_limited_by and imbalance(result) < 1e-13
    assert result.history["boundary_flux"]["top"][1:] == pytest.approx(
        -0.5 * np.linspace(1, 2, 4)[1:] ** order
    )
    assert result.solution.flux([0.3, 0.4]) == pytest.approx(-np.array([0.4, 0.3]) * 2**order)


@pytest.mark.parametrize(("scheme", "order"), ORDERS.items())
def test_orders_with_dirichlet_data_that_depend_on_time(scheme, order):
    given = {"solution": "(1 + x*y)*exp(t)", "time_scheme": scheme, "capacity": 100}
    counts = (16, 32) if scheme == "bdf2" else (4, 8)
    coarse, fine = (march("cartesian2d:2", time_steps=count, **given) for count in counts)
    for name in ("error_l2", "error_h1"):
        assert np.log2(getattr(coarse, name) / getattr(fine, name)) == pytest.approx(order, abs=0.15)


@pytest.mark.slow
def test_sdirk3_keeps_its_order_when_every_mode_is_stiff():
    """Data at the stages' own times would give about 2, and less for the gradient."""
    given = {"solution": "(1 + x*y)*exp(t)", "time_scheme": "sdirk3"}
    coarse, fine = (march("cartesian2d:16", time_steps=count, **given) for count in (80, 160))
    assert np.log2(coarse.error_h1 / fine.error_h1) > 2.85


@pytest.mark.parametrize("data", [{}, {"velocity": [3, 1]}], ids=["heat", "transport"])
def test_a_step_of_euler_is_a_steady_problem(data):
    data = data | {
        "dirichlet": {"left": "y"},
        "robin": {"right": {"coefficient": 2, "ambient": 3}},
        "neumann": 1,
    }
    data |= {"diffusion": "1 + (y > 0.5)", "quantities": {"p": [0.3, 0.6], "m": "mean", "top": "max"}}
    found = march("voronoi:4", 0.1, 1, time_scheme="bdf1", initial="x*y", capacity=3, source="x", **data)
    steady = hhobench.solve("voronoi:4", reaction=30, source="x + 30*x*y", threads=1, **data)
    assert found.quantities == pytest.approx(steady.quantities, rel=1e-8)
    assert found.boundary_flux == pytest.approx(steady.boundary_flux, rel=1e-8)
    assert imbalance(found) < 1e-13


def columns_of(maps, cell):
    return np.concatenate(
        [maps.values[each[cell] : each[cell + 1]] for each in (maps.starts, maps.face_starts)]
    )


def as_first_stored(maps):
    """Through a store's first version, which had each cell's columns together."""
    cells, (tree, arrays) = range(len(maps.bases)), encode(maps)
    for name in ("stage", "potential"):
        fields, parts = (
            tree["fields"][name]["fields"],
            [columns_of(getattr(maps, name), cell) for cell in cells],
        )
        arrays[fields["values"]["array"]] = np.concatenate([*parts, np.zeros(8)])
        arrays[fields["starts"]["array"]] = np.cumsum([0, *map(len, parts)])
        del fields["face_starts"]
    return decode(tree | {"version": 1}, arrays)


@pytest.mark.parametrize("version", [1, 2])
def test_the_kernel_applies_its_maps(version):
    maps = hhobench.setup(
        "voronoi:3", end_time=1, time_steps=1, capacity="1 + x", coefficients="pointwise"
    )._load
    unknowns, stage = maps.unknowns, (as_first_stored(maps) if version == 1 else maps).stage
    random = np.random.default_rng(0)
    (own, loads), faces = random.random((2, *maps.absorbed.shape)), random.random(len(maps.carried))
    found, out, n = np.empty_like(own), np.zeros(2 * len(faces)), own.shape[1]
    apply_maps(unknowns, stage, (own, loads, faces), found, out)
    apply_maps(unknowns, stage, (own[:0], NO_LOADS, 2 * faces), found, out)
    for cell in range(len(own)):
        places = unknowns.places[unknowns.offsets[cell] : unknowns.offsets[cell + 1]]
        one = unknowns.constant[places]
        mean = one @ faces[places] / (one @ one)
        stored = stage.masses[cell] @ (own[cell] - mean * unknowns.own_constant[cell] * np.eye(n)[0])
        x = np.r_[stored + loads[cell], mean, 3 * (faces[places] - mean * one), 2 * mean]
        expected = x @ columns_of(maps.stage, cell).reshape(len(x), -1)
        rows = stage.places[stage.offsets[cell] : stage.offsets[cell + 1]]
        assert np.r_[found[cell], out[rows]] == pytest.approx(expected)


@pytest.mark.parametrize("step", [1e-15, 1e-4, 1, 1e15])
def test_any_step_takes_few_iterations_and_keeps_an_insulated_content(step):
    given = {"initial": "293.15 + cos(pi*x) + x*y", "neumann": 0, "quantities": {"m": "mean"}}
    result = march("cartesian2d:24", 4 * step, solver="multigrid", **given)
    assert len(result.dofs) > 1 and result.iterations <= 12
    assert result.history["quantities"]["m"] == pytest.approx([293.4] * 5, abs=1e-10, rel=0)
    assert set(result.boundary_flux.values()) == {0}


def test_separate_bodies_each_keep_their_content():
    points = [[x + 2 * part, y] for part in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    mesh = hhobench.mesh_from_arrays(
        np.array(points, float), np.array([[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]])
    )
    result = march(mesh, 1e18, initial="x", neumann=0)
    assert result.solution([[0.2, 0.3], [2.2, 0.3]]) == pytest.approx([0.5, 2.5], rel=1e-12)


def test_tiny_steps_on_an_offset_give_the_rate_of_change():
    result = march(
        "cartesian2d:4",
        1e-6,
        10,
        initial="293.15 + x*x",
        neumann={"right": 2, "default": 0},
        quantities={"p": [0.3, 0.3]},
    )
    probe = result.history["quantities"]["p"]
    assert probe[-1] - probe[0] == pytest.approx(2e-6, rel=1e-6)


@pytest.mark.parametrize("stiff", ["x < 0.25 or x > 0.75", "x > 0.25 and x < 0.75"])
def test_a_contrast_leaves_the_flux_right(stiff):
    result = march(
        "cartesian2d:24", 1e3, 8, diffusion={stiff: 1e10, "default": 1}, solver="multigrid", **WALLS
    )
    assert [result.boundary_flux[tag] for tag in ("left", "right")] == pytest.approx([-2, 2], rel=1e-7)
    assert result.iterations <= 12 and imbalance(result) < 1e-12


def test_a_huge_robin_coefficient_acts_as_a_wall():
    robin = {tag: {"coefficient": 1e13, "ambient": value} for tag, value in WALLS["dirichlet"].items()}
    found, walls = march(initial=293.15, robin=robin, neumann=0), march(**WALLS)
    assert found.boundary_flux == pytest.approx(walls.boundary_flux, rel=1e-8)


@pytest.mark.slow
def test_a_decaying_mode_keeps_its_digits():
    result = march(
        "cartesian2d:8",
        4,
        400,
        degree=2,
        time_scheme="sdirk3",
        initial="sin(pi*x)",
        periodic={"bottom": "top"},
        dirichlet=0,
    )
    assert result.boundary_flux["left"] == pytest.approx(np.pi * np.exp(-4 * np.pi**2), rel=2e-3)


def test_what_is_supplied_follows_data_that_switch_off():
    given = {
        "neumann": {"left": "2*t", "default": 0},
        "point_sources": {"lamp": {"at": ["0.2 + t", 0.4], "value": "5*(t <= 0.3)"}},
    }
    history = march(end_time=0.6, time_steps=6, time_scheme="sdirk3", **given).history
    times = np.array(history["time"])
    assert times.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert history["supplied"] == pytest.approx(5 * np.minimum(times, 0.3))
    assert history["boundary_escaped"]["left"] == pytest.approx(-(times**2))
    assert history["content"] == pytest.approx(5 * np.minimum(times, 0.3) + times**2)


@pytest.mark.parametrize(
    "case",
    [
        {"solution": "t*t*(x + y*(1 - y))", "periodic": {"left": {"to": "right", "jump": "t*t"}}},
        {
            "solution": "t*t*x*y",
            "source": "2*t*x*y*(1 + x)",
            "capacity": "1 + x",
            "coefficients": "pointwise",
        },
        {"solution": "t*t*x*y", "initial": 0, "velocity": [1, 2], "diffusion": 1e-3},
        {"solution": "t*t*x*y", "equation": f"{__name__}:poisson", "source": "2*t*x*y"},
        {"solution": "t*t*x*y", "robin": {"left": {"coefficient": 2, "ambient": "-t*t*y/2"}}},
        {"solution": "t*t*(x + y)", "cell_degree": "k"},
        {"solution": "t*t*(x + y)", "method": "hdg"},
        {"solution": "t*t*x*y", "solver": "scipy"},
        {"solution": {"x < 0.5": "t*t*x", "default": "t*t*(x + 0.5)/2"}, "diffusion": "1 + (x > 0.5)"},
        pytest.param({"solution": "t*t*x*z", "mesh": "random-voronoi3d:20"}, marks=pytest.mark.slow),
        pytest.param(
            {"solution": "t*t*(1 + x*y)", "mesh": "annulus:3", "neumann": {"inner": "solution"}},
            marks=pytest.mark.slow,
        ),
        *(
            pytest.param({"solution": "t*t*x*y", "solver": name}, marks=pytest.mark.slow)
            for name in ("direct", "pyamg")
        ),
    ],
    ids=lambda case: ",".join(case),
)
def test_quadratics_are_exact_with(case):
    if case.get("solver") == "pyamg":
        pytest.importorskip("pyamg")
    result = march(**{"mesh": "cartesian2d:4", "time_steps": 2} | case)
    assert result.error_l2 < 1e-11 and imbalance(result) < 1e-11


def test_data_may_be_infinite_at_the_start_or_zero_later():
    heated = march(neumann={"left": "1/sqrt(t)", "default": 0}, time_scheme="bdf1").history
    assert heated["content"][-1] == pytest.approx(sum(0.25 / np.sqrt(heated["time"][1:])))
    jump = {"left": {"to": "right", "jump": "t <= 0.5"}, "bottom": "top"}
    result = march(periodic=jump, capacity=1e-9, time_scheme="bdf1")
    assert result.error_l2 is None
    assert result.history["boundary_flux"]["left"][1:] == pytest.approx([1, 1, 0, 0], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("coarse", ["galerkin", "rediscretised"])
def test_the_coarse_levels_of_a_form_see_the_capacity(coarse):
    given = {
        "mesh": "cartesian2d:32",
        "end_time": 1e-3,
        "solver": "multigrid",
        "initial": "x*y",
        "neumann": 0,
    }
    own, built_in = march(equation=f"{__name__}:poisson", coarse_operator=coarse, **given), march(**given)
    assert own.iterations <= 12 and own.solution([0.1, 0.9]) == pytest.approx(built_in.solution([0.1, 0.9]))


def test_a_closed_flow_keeps_its_content():
    result = march(velocity=VORTEX, diffusion=1e-5, initial="exp(-30*((x - 0.5)^2 + (y - 0.3)^2))", neumann=0)
    assert result.history["content"] == pytest.approx([result.history["content"][0]] * 5, rel=1e-12)


def test_a_solution_starts_another_march():
    given = {"time_scheme": "bdf1", "dirichlet": 0}
    whole, half = (
        march(end_time=end / 10, time_steps=end, initial="sin(pi*x)*sin(pi*y)", **given) for end in (2, 1)
    )
    rest = march(end_time=0.1, time_steps=1, initial=half.solution, **given)
    assert rest.solution([0.4, 0.5]) == pytest.approx(whole.solution([0.4, 0.5]), rel=1e-3)
    assert pickle.loads(pickle.dumps(whole.solution)).at(0.1)([0.4, 0.5]) == pytest.approx(
        half.solution([0.4, 0.5])
    )


def test_a_set_up_marches_again_with_new_data():
    given = {"diffusion": "k", "dirichlet": "a*t", "end_time": 1, "time_steps": 2, "threads": 1}
    ready = hhobench.setup("cartesian2d:4", constants={"k": 2, "a": 1}, **given)
    fresh = hhobench.solve("cartesian2d:4", constants={"k": 2, "a": 3}, initial="x", **given)
    assert ready.solve(constants={"a": 3}, initial="x").history["content"] == pytest.approx(
        fresh.history["content"]
    )
    with pytest.raises(InputError, match="change of k changes the matrix"):
        ready.solve(constants={"k": 3})
    with pytest.raises(InputError, match="each step has its own"):
        ready.rhs()


def test_a_constant_named_t_hides_the_time():
    result = march(constants={"T": 3}, source="t", diffusion="t", neumann=0)
    assert result.history["content"][-1] == pytest.approx(3) and "not the time" in result.notes[-1]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"diffusion": "1 + t"}, "diffusion cannot depend on t"),
        ({"capacity": "1 + t"}, "capacity cannot depend on t"),
        ({"velocity": ["t", 0]}, "velocity cannot depend on t"),
        ({"robin": {"left": {"coefficient": "t", "ambient": 0}}}, "coefficient of robin cannot depend on t"),
        ({"dirichlet": {"x < t": 1}}, "places of dirichlet cannot depend on t"),
        ({"equation": f"{__name__}:reads_time", "source": 1}, "unknown name 't'"),
        ({"equation": "elasticity"}, "not for equation 'elasticity'"),
        ({"refinements": 1}, "refinements are for steady problems"),
        ({"time_steps": None}, "end_time needs time_steps"),
        ({"end_time": None}, "time_steps is for a problem in time"),
        ({"end_time": None, "time_steps": None, "source": "t"}, "unknown name 't'"),
        ({"capacity": 0}, "capacity must be positive"),
        ({"capacity": {"x < 0.5": 1}}, "capacity must be positive in every cell"),
        ({"solution": "x*t", "initial": 1}, "initial contradicts solution"),
        ({"solution": "x*t", "source": 0}, "source contradicts solution"),
        ({"source": "1/(t - 0.5)"}, "At t = 0.5: source"),
    ],
)
def test_refusals(case, message):
    with pytest.raises(InputError, match=message):
        march("cartesian2d:2", **case)


def test_a_march_that_stops_gives_no_final_values():
    given = {"quantities": {"m": "mean"}, "max_iterations": 1, "solver": "multigrid", **WALLS}
    result = hhobench.solve("cartesian2d:24", end_time=1, time_steps=3, threads=1, **given)
    assert (result.status, result.quantities, result.solution) == ("not_converged", {}, None)
    assert result.reason.startswith("In step 1 of 3") and result.history["time"] == (0,)


class CheckpointStorage(dict):
    """It stops the march once it holds the third step."""

    labels, read, remove = lambda self: list(self), dict.get, dict.pop

    def write(self, label, content):
        self[label] = pickle.loads(pickle.dumps(content))
        if label.endswith("-3"):
            raise KeyboardInterrupt
        return True


@pytest.mark.parametrize("scheme", ["bdf2", "sdirk3"])
def test_a_march_resumes_to_the_same_bits(scheme, monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", lambda _: True)
    case, storage = (
        {"mesh": "cartesian2d:24", "time_steps": 6, "time_scheme": scheme, "solver": "multigrid", **WALLS},
        CheckpointStorage(),
    )
    with checkpoints.using_checkpoints(storage):
        with pytest.raises(KeyboardInterrupt):
            march(**case)
        resumed = march(**case)
    assert resumed.to_dict()["history"] == march(**case).to_dict()["history"]
    assert "after step 3 of 6" in resumed.notes[-1] and not storage


def series_in(path):
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(each.get("timestep")): meshio.read(path.with_name(each.get("file"))) for each in entries}


def test_paraview_gets_a_series(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(solver, "_KEPT_BYTES", 2 * 8 * (6 * 16 + 2 * 40))
    result = march("cartesian2d:4", solution="x + t")
    assert "one step in 2" in result.notes[-1]
    hhobench.write_vtu(result, tmp_path / "a & b.pvd")
    words = ["--solution", "x + t", "--end-time", "1", "--time-steps", "4", "--json", "--threads", "1"]
    assert main(["solve", "cartesian2d:4", *words, "--output", str(tmp_path / "all.pvd")]) == 0
    assert json.loads(capsys.readouterr().out)["history"]["time"] == [0, 0.25, 0.5, 0.75, 1]
    for name, count in (("a & b.pvd", 3), ("all.pvd", 5)):
        series = series_in(tmp_path / name)
        assert list(series) == np.linspace(0, 1, count).tolist()
        for time, grid in series.items():
            assert grid.point_data["solution"] == pytest.approx(grid.points[:, 0] + time, abs=1e-9)
    with pytest.raises(InputError, match="no end_time"):
        hhobench.write_vtu(hhobench.solve("cartesian2d:2"), tmp_path / "steady.pvd")
