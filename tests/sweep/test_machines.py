"""Solves and sweeps on systems that lack what this one has."""

import os
import sys

import numpy as np
import pytest

import hhobench
from hhobench.runtime.folders import cache_folders
from hhobench.sweep import provenance

# Python runs this as each process starts. It also takes away what macOS lacks.
WITHOUT_LOCKS = """
import errno, fcntl, os
def fail(*_):
    raise OSError(errno.{0}, os.strerror(errno.{0}))
fcntl.flock = fcntl.lockf = fail
vars(os).pop("sched_getaffinity", None)
"""
PIPELINE = """
exclusive = true
[[cases]]
mesh = "cartesian2d:4"
solver = "trial_solvers:logged"
rtol = [1e-3, 1e-4, 1e-5]
"""


@pytest.mark.parametrize("error", ["ENOLCK", pytest.param("ENOSYS", marks=pytest.mark.slow)])
def test_solves_and_exclusive_sweeps_run_where_locks_fail(lab, error):
    hhobench.solve("cartesian2d:4", solver="scipy")
    # Link to the compiled kernels, from a home folder that no other test's tasks lock.
    cache = lab.folder / "cache"
    cache.mkdir()
    (cache / "kernels").symlink_to(cache_folders("kernels")[-1])
    (lab.folder / "sitecustomize.py").write_text(WITHOUT_LOCKS.format(error))
    path = os.pathsep.join([str(lab.folder), lab.environment["PYTHONPATH"]])
    lab.environment |= {"PYTHONPATH": path, "HHOBENCH_CACHE": str(cache)}
    lab.environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(lab.folder))
    lab.pipeline.write_text(PIPELINE)
    processes = [lab.command("run", "study.toml", "--store", store) for store in ("runs.zarr", "other.zarr")]
    processes.append(lab.command("solve", "cartesian2d:4", "--solver", "scipy"))
    for process in processes:
        assert process.wait(240) == 0 and "Traceback" not in process.log.read_text(), process.log.read_text()
    assert lab.open_zarr().exclusive.values.tolist() == [1, 1, 1]
    spans = np.array(sorted(np.loadtxt(lab.folder / "log").tolist()))
    assert len(spans) == 6 and (spans[1:, 0] >= spans[:-1, 1]).all()
    assert list(lab.folder.rglob("*.holders"))


def test_the_processor_is_named_without_proc(tmp_path, monkeypatch):
    (tmp_path / "sysctl").write_text('#!/bin/sh\n[ "$2" = machdep.cpu.brand_string ] && echo "Apple M2"\n')
    (tmp_path / "sysctl").chmod(0o755)
    monkeypatch.setattr(provenance, "_CPU_INFO", tmp_path / "absent")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "darwin")
    assert provenance._cpu() == "Apple M2"
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert provenance.machine.__wrapped__()["cpu"] == "Apple M2 (kernels for generic)"
