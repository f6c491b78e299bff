import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import hhobench
from hhobench.cli.entry import main
from hhobench.errors import InputError
from hhobench.multigrid.outline import Outline, mesh_outline
from hhobench.parameters import make_case
from hhobench.runtime import cores, memory
from hhobench.solvers import estimates, setting_up


def wheel_arrays(spokes):
    """A polygon with this many faces, inside a ring of quadrilaterals."""
    numbers = np.arange(spokes)
    circle = np.column_stack([np.cos(2 * np.pi * numbers / spokes), np.sin(2 * np.pi * numbers / spokes)])
    following = np.roll(numbers, -1)
    ring = np.column_stack([numbers, numbers + spokes, following + spokes, following])
    points = np.vstack([circle, circle * (1 + 2 * np.pi / spokes)])
    return points, [numbers.tolist(), *ring.tolist()]


def wheel(spokes):
    return hhobench.mesh_from_arrays(*wheel_arrays(spokes))


def test_a_family_is_refused_before_its_mesh_is_generated(monkeypatch, capsys):
    monkeypatch.setattr(estimates, "machine_memory", lambda: 16 * 10**9)
    monkeypatch.setattr(setting_up, "plan", lambda *_: pytest.fail("it began to build"))
    assert main(["solve", "cartesian3d:360", "--degree", "4"]) == 2
    message = capsys.readouterr().err
    assert all(part in message for part in ("TB of memory", "machine allows 16 GB", "--memory-limit"))


def test_the_limit_overrides_the_machine_s_memory_both_ways(monkeypatch):
    with pytest.raises(InputError, match="the limit is 100 MB"):
        hhobench.setup("cartesian2d:4", memory_limit="100 MB")
    with pytest.raises(InputError, match="memory_limit must be a size"):
        hhobench.solve("cartesian2d:4", memory_limit="lots")
    monkeypatch.setattr(estimates, "machine_memory", lambda: 10**8)
    with pytest.raises(InputError, match="machine allows 100 MB"):
        hhobench.solve("cartesian2d:4")
    assert hhobench.solve("cartesian2d:4", memory_limit=10**9).status == "converged"
    assert main(["solve", "cartesian2d:4", "--memory-limit", "1 GB"]) == 0


def test_a_cell_with_thousands_of_faces_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("hhobench.solvers.steps.build_geometry", lambda *_, **__: pytest.fail("it went on"))
    with pytest.raises(InputError, match="One cell has 5,000 faces"):
        hhobench.solve(wheel(5000), degree=3, memory_limit="3 GB")  # Its block alone takes 3.2 GB.


def test_a_sweep_counts_such_a_cell_too(tmp_path):
    points, cells = wheel_arrays(2000)
    lines = [f"v {x} {y} 0" for x, y in points]
    lines += ["f " + " ".join(str(node + 1) for node in cell) for cell in cells]
    (path := tmp_path / "wheel.obj").write_text("\n".join(lines) + "\n")
    pipeline = {"name": "wheel", "cases": [{"mesh": str(path), "degree": 3}]}
    results = hhobench.run(pipeline, store=tmp_path / "store", workers=1, memory_limit="800 MB")
    assert results.status.item() == "failed"
    assert "needs about" in results.reason.item()


def peak_and_estimate(mesh, **given):
    """The bytes that a solve allocates, and their estimate without the allowance for the process."""
    hhobench.solve(mesh, threads=1, **given)  # This loads the kernels.
    tracemalloc.start()
    hhobench.solve(mesh, threads=1, **given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    case = make_case({"mesh": mesh, **given})
    sizes, empty = (estimates.estimate(case, each) for each in (mesh_outline(mesh), Outline(2, (0,), (0,))))
    return peak, max(sizes.memory, sizes.step_memory) - empty.memory


def test_the_estimate_bounds_the_memory_of_such_a_cell():
    peak, estimate = peak_and_estimate(wheel(800), degree=1, source=1)
    assert peak < estimate < 1.5 * peak


@pytest.mark.parametrize(("mesh", "degree"), [("cartesian2d:90", 3), ("cartesian3d:14", 1)])
def test_the_estimate_bounds_the_memory_of_a_case_in_time(mesh, degree):
    given = {"degree": degree, "source": "1 + t", "end_time": 1, "time_steps": 3, "time_scheme": "sdirk3"}
    peak, estimate = peak_and_estimate(hhobench.load_mesh(mesh), **given)
    one_batch = 10e6  # of cells, which the allowance for the process covers
    assert peak - one_batch < estimate < 1.5 * peak


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "max"}, 64),
        ("0::/", {"memory.max": "99"}, 64),
        ("0::/job/step", {"job/memory.max": "8", "job/step/memory.max": "max"}, 8),
        ("3:cpu:/\n2:memory:/docker/abc", {"memory/memory.limit_in_bytes": "4"}, 4),
        ("unknown", {}, 64),
    ],
)
def test_the_machine_s_memory_follows_its_control_groups(groups, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(total=64))
    for name, text in {"cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.machine_memory() == expected


def test_an_algebraic_peer_is_not_charged_for_a_factorisation():
    """BoomerAMG took 6.5 GB on a reservoir of this size."""
    outline = Outline(3, (1_122_000,), (3_392_800,))
    algebraic, direct = (
        estimates.estimate(
            make_case({"mesh": "cartesian3d:104", "degree": 0, "solver": name}), outline
        ).memory
        for name in ("boomeramg", "pardiso")
    )
    assert 6.5e9 < algebraic < 12e9 < direct
