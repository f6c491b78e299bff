import mmap
import time

import psutil
import pytest

from hhobench.sweep.worker import memory

MEGABYTE = 2**20


def peak_while_holding(megabytes):
    before = psutil.Process().memory_info().rss
    with memory.tracking_peak_memory(include_children=False) as peak:
        with mmap.mmap(-1, megabytes * MEGABYTE) as block:
            for _ in range(megabytes):
                block.write(b"x" * MEGABYTE)
            time.sleep(0.3)
        return (peak() - before) / MEGABYTE


@pytest.mark.parametrize("has_proc", [True, False])
def test_the_peak_is_the_task_s_own_and_not_an_earlier_one_s(has_proc, tmp_path, monkeypatch):
    if not has_proc:  # as on macOS
        monkeypatch.setattr(memory, "_PROCESS", tmp_path / "absent")
    assert peak_while_holding(200) == pytest.approx(200, abs=20)
    assert peak_while_holding(60) == pytest.approx(60, abs=20)
