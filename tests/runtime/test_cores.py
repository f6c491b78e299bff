import os

import pytest

from hhobench.runtime import cores
from hhobench.runtime.threads import thread_count
from hhobench.sweep.worker.task import machine_capacity


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A process that is bound to 48 of 64 cores, and whose control groups are described in this folder."""
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    cores._least_quota.cache_clear()
    yield tmp_path
    cores._least_quota.cache_clear()


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "400000 100000"}, 4),
        ("0::/", {"cpu.max": "max 100000"}, 48),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "125000 50000"}, 3),
        ("0::/", {"cpu.max": "9900000 100000"}, 48),
        ("0::/pod/app:1", {"pod/cpu.max": "200000 100000", "pod/app:1/cpu.max": "800000 100000"}, 2),
        ("0::/mine", {"other/cpu.max": "200000 100000"}, 48),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n0::/", version_1("cpu,cpuacct", "300000"), 3),
        ("2:cpuacct,cpu:/job", version_1("cpu/job", "500000") | version_1("cpu", "-1"), 5),
        ("2:cpu:/", version_1("cpu", "-1"), 48),
        ("0::/", {"cpu.max": ""}, 48),
        ("unknown", {}, 48),
    ],
)
def test_default_threads_and_workers_follow_the_cpu_quota(machine, groups, files, expected):
    for name, text in {"cgroup": groups, **files}.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(text + "\n")
    assert thread_count() == machine_capacity().cores == expected


def test_all_cores_count_where_there_is_no_affinity_and_no_control_group(machine, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert thread_count() == 64
