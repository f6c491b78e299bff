import signal

import numpy as np
import pytest

import hhobench
from hhobench.cli import main
from tests.report.made_up import in_memory, record_of

LONG = """
name = "study"

[[cases]]
mesh = "cartesian2d:24"
initial = "x*y"
source = "sin(40*t)"
neumann = 0
end_time = 1
time_steps = 2400
quantities = { probe = [0.3, 0.4] }
solver = "multigrid"
"""


def test_a_dataset_has_all_the_times_of_its_cases():
    data = {"mesh": "cartesian2d:2", "solution": "x + t*t", "quantities": {"time": "mean"}}
    blocks = [data | {"end_time": 1, "time_steps": [2, 3]}]

    def record(case):
        return (
            record_of(case)
            | hhobench.solve(**data, end_time=1, time_steps=case.time_steps, threads=1).to_dict()
        )

    results = in_memory(blocks, record)
    assert results.time.values == pytest.approx([0, 1 / 3, 1 / 2, 2 / 3, 1])
    halves = results.sel(time_steps=2).dropna("time", subset=["content_history"])
    assert halves.quantity_time_history.values == pytest.approx([0.5, 0.75, 1.5])
    assert halves.boundary_flux_history.sel(tag="left").values == pytest.approx([np.nan, 1, 1], nan_ok=True)
    assert halves.boundary_escaped_history.sel(tag="left").values == pytest.approx([0, 0.5, 1])


@pytest.mark.slow
def test_a_sweep_in_time_is_stored_and_reported(lab):
    timed = {"mesh": "my mesh é.off", "solution": "(1 + x*y)*exp(t)", "capacity": 100, "end_time": 1}
    blocks = [timed | {"time_steps": [10, 20], "solver": ["multigrid", "scipy"]}, {"mesh": "cartesian2d:4"}]
    results = hhobench.run({"name": "study", "cases": blocks}, lab.store, workers=1)
    assert int((results.status == "converged").sum()) == 5, results.reason.values
    assert np.nanmax(lab.open_zarr().content_history.sel(time=1).values) == pytest.approx(
        125 * np.e, rel=2e-3
    )
    assert main(["report", str(lab.store), "--output", "report.html"]) == 0
    assert "Orders in time" in (lab.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_killed_case_resumes_from_its_checkpoint(lab, ranks):
    if ranks > 1:
        pytest.importorskip("mpi4py")
    lab.pipeline.write_text(f"{LONG}ranks = {ranks}\n", encoding="utf-8")
    process = lab.command("run", lab.pipeline, "--store", lab.store, "--workers", 1)
    lab.wait_until(lambda: len(lab.artefacts("checkpoint")) >= ranks)
    lab.close()
    assert process.wait() == -signal.SIGKILL and not lab.records()
    results = hhobench.run(lab.pipeline, lab.store, workers=1)
    assert results.status.item() == "converged" and "resumed from its checkpoint" in results.notes.item()
    assert not lab.artefacts("checkpoint") and int(results.used_ranks) == ranks
    exact = 0.25 + (1 - np.cos(40 * results.time.values)) / 40
    assert results.content_history.values.ravel() == pytest.approx(exact, abs=1e-4)
