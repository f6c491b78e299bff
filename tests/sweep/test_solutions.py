"""Pipelines that take another result's solution as data give what `solve` gives."""

import pickle
import re

import numpy as np
import pytest

import hhobench
from hhobench import InputError
from hhobench.store.store import Store
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.driver.graph import new_run
from hhobench.sweep.messages import Task
from hhobench.sweep.transport import for_sending, received, upload_arrays
from hhobench.sweep.worker.execute import Execution

slow = pytest.mark.slow
MESH, ROOM = "voronoi:5", 293.15
RANGE = {"least": "min", "most": "max"}
TRACER = {"diffusion": 1e-3, "dirichlet": "1 + x*y", "quantities": RANGE}
STEEL = {"equation": "elasticity", "young": 210e9, "poisson": 0.3, "quantities": {"peak": "max von_mises"}}
LID = {"dirichlet": {"top": [1, 0], "default": [0, 0]}}


def solution(mesh=MESH, **case):
    return hhobench.solve(mesh, threads=1, **case).solution


def expanded(**block):
    return expand(read_pipeline({"cases": [{"mesh": MESH} | block]}))


def as_on_a_worker(folder, **block):
    """The record of one case, whose data have gone through the store. This starts no process."""
    sweep, store = expanded(**block), Store(folder / "runs.zarr", create=True)
    (spec,) = sweep.specs.values()
    upload_arrays(store, [spec])
    message = pickle.dumps(Task(new_run(sweep, store), for_sending(spec), None, 0))
    assert len(message) < 5000
    return Execution(received(pickle.loads(message), store), store, {}, False).run().record


def assert_as_solve(folder, **case):
    record, alone = as_on_a_worker(folder, **case), hhobench.solve(**{"mesh": MESH} | case)
    assert record["status"] == "converged" and record["quantities"] == alone.quantities
    assert record["notes"] == list(alone.notes)
    return alone


@pytest.fixture(scope="module")
def heat():
    return solution(source=1, dirichlet="1 + x")


@pytest.mark.parametrize(
    "case",
    [
        lambda u: {"source": u},
        lambda u: {"fields": {"T": u, "k": np.arange(1.0, 37)}, "diffusion": "k + T", "source": 1},
        lambda u: {"diffusion": [[u, 0], [0, 2]], "source": 1},
        lambda u: {"dirichlet": u},
        lambda u: {"dirichlet": {"left": u}, "neumann": {"right": u}},
        lambda u: {"dirichlet": {"left": 0}, "robin": {"top": {"coefficient": u, "ambient": u}}},
        lambda u: {"initial": u, "dirichlet": 0, "end_time": 0.1, "time_steps": 2},
        lambda u: {"velocity": {"default": [u, 0]}, "source": 1},
        pytest.param(lambda u: {"source": u, "refinements": 1}, marks=slow),
        pytest.param(lambda u: {"fields": {"T": u}, "source": "T", "refinements": 1}, marks=slow),
        pytest.param(lambda u: STEEL | {"thermal_strain": u, "dirichlet": {"left": [0, 0]}}, marks=slow),
        pytest.param(lambda u: STEEL | {"source": [u, u], "dirichlet": {"left": [u, 0]}}, marks=slow),
    ],
)
def test_a_solution_is_a_value_wherever_solve_takes_one(tmp_path, heat, case):
    assert_as_solve(tmp_path, **{"quantities": RANGE} | case(heat))


@pytest.mark.parametrize(
    "flow",
    [
        {"source": "1 + x*y", "reaction": 2, "diffusion": "1 + 99*(x > 0.5)"},
        {"dirichlet": "x", "diffusion": lambda x, y: 1 + x * y, "coefficients": "pointwise"},
        pytest.param({"equation": "stokes", **LID}, marks=slow),
        pytest.param({"equation": "navier-stokes", "viscosity": 0.1, **LID}, marks=slow),
        pytest.param({"mesh": "ball:2", "dirichlet": "x + y*z", "degree": 2}, marks=slow),
    ],
)
def test_a_flow_is_a_velocity(tmp_path, flow):
    case = {"mesh": flow.get("mesh", MESH), "velocity": solution(**flow)}
    assert_as_solve(tmp_path, **case, **TRACER)
    if "source" not in flow:
        constant = as_on_a_worker(tmp_path, **case, **TRACER | {"dirichlet": ROOM})["quantities"]
        assert constant == pytest.approx({"least": ROOM, "most": ROOM}, rel=1e-10)


def test_a_flow_through_a_varying_rock_keeps_the_order():
    def error(n):
        # The flux is (1 + y², 0).
        rock = {"diffusion": "exp(x)*(1 + y**2)", "coefficients": "pointwise", "solution": "exp(-x)"}
        case = {"source": "(1 + y**2)*cos(x + y) + 2*sin(x + y)", "dirichlet": "sin(x + y)"}
        u = solution(f"voronoi:{n}", velocity=solution(f"voronoi:{n}", **rock), **case)
        return u.integral(lambda x, value, _: (value - np.sin(x.sum(axis=1))) ** 2) ** 0.5

    assert np.log2(error(8) / error(16)) > 2.8


@pytest.mark.parametrize(
    "given", [lambda u: {"source": u}, lambda u: {"velocity": u}, lambda u: {"fields": {"T": u}}]
)
def test_solutions_are_keyed_by_content_and_a_list_is_an_axis(heat, given):
    ((name, first),) = given(heat).items()
    second, again = given(solution(source=2))[name], given(solution(source=1, dirichlet="1 + x"))[name]
    manifest = expanded(**{name: [first, second]}).manifest
    assert len(set(manifest.keys)) == 2 and manifest.keys[:1] == expanded(**{name: again}).manifest.keys
    assert all(re.fullmatch(r"(solution|T) \([0-9a-f]{6}\)", label) for label in manifest.axes[name])


def test_a_changed_solution_keeps_what_does_not_depend_on_it(lab, heat):
    def new_kinds(**case):
        before = lab.artefacts()
        as_on_a_worker(lab.folder, **case)
        return {path.parent.name for path, time in lab.artefacts().items() if before.get(path) != time}

    other = solution(source=2)
    new_kinds(dirichlet={"left": heat})
    assert new_kinds(dirichlet={"left": other}) == {"file", "operator"}
    assert not new_kinds(dirichlet={"left": heat})
    new_kinds(velocity=heat, source=1)
    kinds = new_kinds(velocity=other, source=1)
    assert "equation" in kinds and kinds.isdisjoint({"mesh", "geometry"})


@pytest.mark.parametrize(
    "case",
    [
        lambda: {"source": solution("voronoi:4")},
        lambda: {"fields": {"T": solution("voronoi:4")}, "source": "T"},
        lambda: {"velocity": solution("voronoi:4")},
        lambda: {"velocity": solution(velocity=[1, 0])},
        pytest.param(lambda: {"source": solution(equation="stokes")}, marks=slow),
    ],
)
def test_a_wrong_solution_gets_the_message_of_solve(tmp_path, case):
    with pytest.raises(InputError) as alone:
        hhobench.solve(MESH, **case())
    with pytest.raises(InputError, match=re.escape(str(alone.value))):
        as_on_a_worker(tmp_path, **case())


def test_a_sweep_takes_flows_and_finds_them_stored(lab, heat, capsys):
    flows = [heat, solution(dirichlet="y"), solution("voronoi:4")]
    pipeline = {"cases": [{"mesh": MESH, "velocity": flows, **TRACER}]}
    cases = hhobench.by_case(hhobench.run(pipeline, lab.store, workers=1))
    assert cases.status.values.tolist() == ["converged", "converged", "failed"]
    assert "The velocity was computed on another mesh" in cases.reason.values[2]
    alone = [hhobench.solve(MESH, velocity=flow, **TRACER).quantities["most"] for flow in flows[:2]]
    assert cases.most.values[:2].tolist() == alone and len(lab.artefacts("file")) == 3
    matrix = hhobench.setup(MESH, velocity=heat, **TRACER).matrix()
    assert abs(hhobench.load_operator(lab.store, MESH, 1, velocity=heat) - matrix).max() == 0
    before = lab.records(), lab.artefacts()
    pipeline["cases"][0]["velocity"] = [solution(dirichlet="y"), pickle.loads(pickle.dumps(heat))]
    hhobench.run(pipeline, lab.store, workers=1)
    assert (lab.records(), lab.artefacts()) == before


@slow
def test_the_thermal_stress_of_a_pipe(lab, gmsh):
    a, b, alpha, rises = 0.05, 0.1, 12e-6, np.array([100, 250])
    gmsh.clear()
    shapes = gmsh.model.occ
    circles = [shapes.addCircle(0, 0, 0, radius) for radius in (b, a)]
    wall = shapes.addPlaneSurface([shapes.addCurveLoop([circle]) for circle in circles])
    shapes.synchronize()
    for name, circle in zip(("outer", "inner"), circles, strict=True):
        gmsh.model.addPhysicalGroup(1, [circle], name=name)
    gmsh.model.addPhysicalGroup(2, [wall], name="steel")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.008)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(4)
    gmsh.write("pipe.msh")

    common = {"mesh": "pipe.msh", "degree": 3}
    fields = [
        {"T": solution(**common, diffusion=45, dirichlet={"inner": ROOM + rise, "outer": ROOM})}
        for rise in rises
    ]
    case = common | STEEL | {"thermal_strain": f"{alpha} * (T - {ROOM})", "neumann": 0}
    results = hhobench.run({"cases": [case | {"fields": fields}]}, lab.store, workers=1)
    peaks = results.peak.values.ravel()
    assert peaks.tolist() == [hhobench.solve(**case, fields=each).quantities["peak"] for each in fields]
    # At the bore of a long tube that is held at its length.
    thermal, poisson = STEEL["young"] * alpha * rises, STEEL["poisson"]
    hoop = thermal / (2 - 2 * poisson) * (1 / np.log(b / a) - 2 * b**2 / (b**2 - a**2))
    axial = poisson * hoop - thermal
    assert peaks == pytest.approx(np.sqrt(hoop**2 - hoop * axial + axial**2), rel=1e-4)


@slow
def test_with_ranks_a_case_is_solved_on_one_with_a_note(lab):
    pytest.importorskip("mpi4py")
    mesh = "cartesian2d:32"
    whole, joined = (solution(mesh, source=1, ranks=ranks) for ranks in (1, 2))
    common = {"mesh": mesh, "ranks": 2, "quantities": RANGE}
    blocks = [
        common | given
        for given in (
            {"velocity": whole, "source": 1},
            {"source": joined},
            {"fields": {"T": whole}, "source": "T"},
        )
    ]
    cases = hhobench.by_case(hhobench.run({"cases": blocks}, lab.store, workers=1))
    for block, most, notes in zip(blocks, cases.most.values, cases.notes.values, strict=True):
        alone = hhobench.solve(**block)
        assert most == alone.quantities["most"]
        assert "on one rank" in alone.notes[-1] and alone.notes[-1] in notes
    with pytest.raises(InputError, match="must be solved with ranks = 1"):
        expanded(velocity=joined)
