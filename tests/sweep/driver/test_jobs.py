"""Replacing jobs, with real Dask workers that two small scripts start and stop in place of Slurm."""

import os
import signal
import sys
from contextlib import suppress

import dask
import pytest

from hhobench.sweep.config.cluster import ClusterConfig
from hhobench.sweep.driver.cluster import connect

pytest.importorskip("dask_jobqueue")

SBATCH = """
import pathlib, subprocess, sys
if (refuse := pathlib.Path("refuse once")).exists():
    refuse.unlink()
    sys.exit("sbatch: error: Socket timed out")
script, quiet = pathlib.Path(sys.argv[1]).read_text(), subprocess.DEVNULL
job = subprocess.Popen(["sh", "-c", script], start_new_session=True, stdin=quiet, stdout=quiet, stderr=quiet)
print(job.pid, file=open("submitted", "a"))
print("Submitted batch job", job.pid)
"""
SCANCEL = """
import os, sys
print(sys.argv[1], file=open("cancelled", "a"))
os.killpg(int(sys.argv[1]), 9)
"""


@pytest.fixture
def jobs(lab, monkeypatch):
    """A function that lists the jobs that were "submitted" or "cancelled". A job is a process group."""

    def listed(name):
        return [int(word) for word in (lab.folder / name).read_text().split()]

    for name, program in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        (lab.folder / f"{name}.py").write_text(program)
        (lab.folder / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {name}.py "$@"\n')
        (lab.folder / name).chmod(0o755)
    for name in ("submitted", "cancelled"):
        (lab.folder / name).touch()
    monkeypatch.setenv("PATH", str(lab.folder), prepend=os.pathsep)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "0.5s"}):
        yield listed
    for job in set(listed("submitted")) - set(listed("cancelled")):
        with suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


@pytest.mark.parametrize(("processes", "refused"), [(1, True), (2, False)])
def test_a_pre_empted_job_is_replaced_by_exactly_one(lab, jobs, processes, refused):
    options = {
        "cores": processes,
        "processes": processes,
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    }
    with connect(ClusterConfig("slurm", 1, 2 * 10**9, options)) as client:
        lab.wait_until(lambda: len(client.nthreads()) == processes)
        first = set(client.nthreads())
        if refused:
            (lab.folder / "refuse once").touch()
        os.killpg(jobs("submitted")[0], signal.SIGKILL)
        lab.wait_until(lambda: len(set(client.nthreads()) - first) == processes)
        assert client.submit(sum, [1, 2]).result() == 3
        assert not (lab.folder / "refuse once").exists()
    assert len(jobs("submitted")) == 2 and set(jobs("cancelled")) == set(jobs("submitted"))
