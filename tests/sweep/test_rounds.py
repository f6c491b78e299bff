import signal

import numpy as np
import pytest

import hhobench
from hhobench.cli import main

PIPELINE = """
name = "study"

[[cases]]
mesh = "my mesh é.off"
fields = "rock.npz"
diffusion = "k"
source = 1
refinements = [0, 2, 6]
solver = ["multigrid", "scipy"]
"""


@pytest.fixture
def adaptive(lab):
    lab.pipeline.write_text(PIPELINE, encoding="utf-8")
    np.savez(lab.folder / "rock.npz", k=10.0 ** (np.arange(64) % 3))
    return lab


def assert_as_in_one_process(results):
    alone = hhobench.solve("my mesh é.off", fields="rock.npz", diffusion="k", source=1, refinements=6)
    assert (results.status == "converged").all(), results.reason.values
    assert results.dofs.sel(refinements=6).isel(level=0).values.tolist() == [alone.dofs[0]] * 2
    assert results.error_estimate.sel(refinements=6).values == pytest.approx(alone.error_estimate, rel=1e-6)
    assert (results.error_estimate.diff("refinements") < 0).all()


def test_rounds_are_stored_once_for_all_counts_and_solvers(adaptive, capsys):
    def dry_run():
        assert main(["run", str(adaptive.pipeline), "--store", str(adaptive.store), "--dry-run"]) == 0
        return capsys.readouterr().out

    assert "the last may need far more" in dry_run()
    assert_as_in_one_process(hhobench.run(adaptive.pipeline, adaptive.store, workers=1))
    assert len(adaptive.artefacts("round")) == 6 and len(adaptive.artefacts("refined_mesh")) == 2
    assert main(["report", str(adaptive.store), "--output", "report.html"]) == 0
    page = (adaptive.folder / "report.html").read_text(encoding="utf-8")
    assert "Fitted rates" in page and "Adapted meshes" in page and "Not drawn: they" not in page


@pytest.mark.slow
def test_a_killed_run_keeps_its_rounds(adaptive):
    process = adaptive.command("run", adaptive.pipeline, "--store", adaptive.store, "--workers", 1)
    adaptive.wait_until(lambda: len(adaptive.artefacts("round")) >= 4)
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL and not adaptive.records()
    kept = dict(sorted(adaptive.artefacts("round").items(), key=lambda item: item[1])[:3])
    assert_as_in_one_process(hhobench.run(adaptive.pipeline, adaptive.store, workers=1))
    assert kept.items() <= adaptive.artefacts("round").items() and len(adaptive.artefacts("round")) == 6


def test_uniform_rounds_are_foreseen(lab):
    block = {"mesh": "cartesian2d:2", "marking": 1, "refinements": [1, 30], "degree": [0, 1]}
    results = hhobench.run({"cases": [block]}, lab.store, workers=1)
    assert (results.status.sel(refinements=1) == "converged").all()
    assert (results.status.sel(refinements=30) == "failed").all() and len(lab.artefacts("round")) == 1
