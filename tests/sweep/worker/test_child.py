import subprocess
import sys


def test_an_idle_child_exits_and_removes_its_scratch_folder(lab):
    scratch = lab.folder / "scratch"
    scratch.mkdir()
    program = "from hhobench.sweep.worker import child; child._IDLE_SECONDS = 0.1; child.serve('scratch')"
    # Its input stays open, as it does on a worker whose driver was killed.
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, env=lab.environment
    ) as child:
        child.wait(60)
    assert not scratch.exists()
