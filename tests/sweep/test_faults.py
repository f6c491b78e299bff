import os
import random
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

import hhobench
from hhobench.cli import main


@pytest.mark.parametrize(
    ("settings", "faults"),
    [
        ({"timeout": 3}, {"raises": "ZeroDivisionError", "hangs": "timed out after 3 s"}),
        ({}, {"dies": "exit code 7", "grows": "memory limit of 600 MB"}),
    ],
)
def test_a_fault_fails_only_its_own_case_and_the_next_run_tries_again(lab, settings, faults):
    hhobench.solve("cartesian2d:4", solver="scipy")  # Compiling takes more memory than the limit below.
    solvers = [f"trial_solvers:{name}" for name in (*faults, "works")]
    pipeline = {**settings, "cases": [{"mesh": "cartesian2d:4", "solver": solvers}]}
    results = hhobench.run(pipeline, lab.store, workers=1, memory_limit="600 MB")
    assert results.status.values.tolist() == ["failed", "failed", "converged"], results.reason.values
    for words, reason in zip(faults.values(), results.reason.values, strict=False):
        assert words in reason
    assert main(["status", str(lab.store)]) == 1
    (lab.folder / "fixed").touch()
    again = hhobench.run(pipeline, lab.store, workers=1)
    assert (again.status == "converged").all() and again.finished[-1] == results.finished[-1]


def test_a_case_too_large_or_with_a_bad_file_fails_no_other(lab):
    (lab.folder / "cut.off").write_text((lab.folder / "my mesh é.off").read_text()[:-200])
    pipeline = {"cases": [{"mesh": ["cartesian3d:300", "cut.off", "cartesian2d:4"]}]}
    results = hhobench.run(pipeline, lab.store, workers=1, memory_limit="2 GB")
    assert results.status.values.tolist() == ["failed", "failed", "converged"]
    assert "limit is 2 GB" in results.reason.values[0] and results.reason.values[1].startswith("cut.off")
    assert len(lab.artefacts("mesh")) == 1


@pytest.mark.parametrize(("settings", "memory"), [({"exclusive": True, "repeats": 3}, None), ({}, "600 MB")])
def test_exclusive_or_large_tasks_never_run_together(lab, settings, memory):
    block = {"mesh": "cartesian2d:4", "solver": "trial_solvers:logged", "rtol": [1e-3, 1e-4, 1e-5]}
    results = hhobench.run({**settings, "cases": [block]}, lab.store, workers=2, memory_limit=memory)
    spans = np.array(sorted(np.loadtxt(lab.folder / "log").tolist()))
    assert len(spans) == 3 * settings.get("repeats", 1) and (spans[1:, 0] >= spans[:-1, 1]).all()
    assert (spans[:, 2] >= 2).all() and (results.threads == spans[0, 2]).all()
    assert (results.exclusive == bool(settings)).all() and (results.repeats == len(spans) / 3).all()
    for bound in (results.seconds - results.seconds_min, results.seconds_max - results.seconds):
        assert ((bound.sel(phase=["mesh", "assemble", "solve"]) > 0) == bool(settings)).all()


def test_large_tasks_of_a_task_graph_never_run_together_on_the_threaded_scheduler(lab, monkeypatch):
    monkeypatch.setattr("hhobench.sweep.worker.task.MEMORY_LIMIT", 750_000_000)
    hhobench.solve("cartesian2d:4", solver="scipy")  # Compiling takes more memory than that.
    block = {"mesh": "cartesian2d:4", "solver": "trial_solvers:logged", "rtol": [1e-3, 1e-4, 1e-5]}
    results = hhobench.task_graph({"cases": [block]}, lab.store).compute(scheduler="threads", num_workers=3)
    spans = np.array(sorted(np.loadtxt(lab.folder / "log").tolist()))
    assert (results.status == "converged").all() and (spans[1:, 0] >= spans[:-1, 1]).all()


@pytest.mark.slow
def test_two_drivers_share_a_store(lab, assert_undisturbed):
    drivers = [lab.command("run", "study.toml", "--workers", "1") for _ in range(2)]
    assert [driver.wait() for driver in drivers] == [0, 0], [driver.log.read_text() for driver in drivers]
    assert_undisturbed(lab.open_zarr())


def interrupt_and_resume(lab, assert_undisturbed, signal_number, wait):
    driver = lab.command("run", "study.toml", "--workers", "2")
    wait()
    children = psutil.Process(driver.pid).children(recursive=True)
    driver.send_signal(signal_number)
    code = driver.wait(60)
    lab.wait_until(lambda: not any(map(is_running, children)), 30)
    kept = lab.records()
    if kept:
        assert (hhobench.open_results(lab.store).status == "converged").sum() == len(kept)
    assert_undisturbed(hhobench.run(lab.pipeline, lab.store, workers=1))
    assert_undisturbed(lab.open_zarr())
    assert kept.items() <= lab.records().items()
    return code, driver.log.read_text()


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
def test_the_driver_is_killed(lab, undisturbed, assert_undisturbed, seed):
    # Kill after a random number of files is written. A random time would mostly fall in Python's start-up.
    def files(store):
        return sum(len(names) for _, _, names in os.walk(store))

    rng = random.Random(seed)
    file_count = rng.randrange(1, files(undisturbed.store) - files(undisturbed.store / "results"))

    def wait():
        lab.wait_until(lambda: len(lab.records()) > seed if seed % 2 else files(lab.store) >= file_count)
        time.sleep(rng.random() / 50)

    code, _ = interrupt_and_resume(lab, assert_undisturbed, signal.SIGKILL, wait)
    assert code == -signal.SIGKILL


@pytest.mark.slow
def test_ctrl_c_keeps_what_is_finished(lab, assert_undisturbed):
    code, log = interrupt_and_resume(
        lab, assert_undisturbed, signal.SIGINT, lambda: lab.wait_until(lambda: lab.artefacts("operator"))
    )
    assert code == 130 and "the same command resumes" in log and "Traceback" not in log


def test_a_full_disk_leaves_a_store_that_opens(lab):
    (lab.folder / "small").mkdir()
    mount = "mount -t tmpfs -o size=4m tmpfs small"
    try:
        subprocess.run(["unshare", "-rm", "sh", "-c", mount], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a small file system cannot be mounted here")
    lab.pipeline.write_text('[[cases]]\nmesh = "cartesian2d:32"\ndegree = [0, 6]\nlevels = 2')
    script = f'{mount} && "$@"; code=$?; cp -r small/runs.zarr .; exit $code'
    words = "run", "study.toml", "--store", "small/runs.zarr", "--workers", "1"
    driver = lab.command(*words, prefix=["unshare", "-rm", "sh", "-c", script, "sh"])
    assert driver.wait() == 2
    assert "The disk is full" in driver.log.read_text() and "Traceback" not in driver.log.read_text()
    assert hhobench.open_results(lab.store).reason.sel(degree=6) == "not run yet"
    assert (hhobench.run(lab.pipeline, lab.store, workers=1).status == "converged").all()
