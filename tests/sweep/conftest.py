import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr

import hhobench
from hhobench.store.dataset import by_case

PIPELINE = """
name = "study"

[[cases]]
mesh = ["cartesian2d:8", "my mesh é.off"]
degree = [0, 1]
smoothing_steps = [1, 2, 3, 4, 5, 6]
solution = "sin(x)*exp(y)"
levels = 2
"""

SOLVERS = """
import os, subprocess, sys, time
from pathlib import Path
import numpy as np
from scipy.sparse.linalg import spsolve

HERE = Path(__file__).parent

def works(system):
    return spsolve(system.matrix.tocsc(), system.rhs)

def unless_fixed(fault):
    def solver(system):
        if not (HERE / "fixed").exists():
            fault()
        return works(system)
    return solver

raises = unless_fixed(lambda: 1 / 0)
hangs = unless_fixed(lambda: time.sleep(60))
dies = unless_fixed(lambda: os._exit(7))
grows = unless_fixed(lambda: [np.ones(75_000_000), time.sleep(60)])

def starts_a_process(system):
    subprocess.run([sys.executable, "-c", "import time; held = b'x' * 300_000_000; time.sleep(1)"])
    return works(system)

def logged(system):
    start = time.time()
    time.sleep(0.2)
    with (HERE / "log").open("a") as log:
        print(start, time.time(), system.threads, file=log)
    return works(system)
"""


class Lab:
    """A folder with a pipeline and a mesh file, and the processes that a test starts in it."""

    def __init__(self, folder):
        self.folder, self.store, self.pipeline = folder, folder / "runs.zarr", folder / "study.toml"
        self.pipeline.write_text(PIPELINE, encoding="utf-8")
        self.write_mesh("my mesh é.off")
        (folder / "trial_solvers.py").write_text(SOLVERS)
        self.processes = []
        self.environment = os.environ | {"PYTHONPATH": str(Path(hhobench.__file__).parents[1])}

    def write_mesh(self, name, n=8, stretch=1.0):
        nodes = [f"{stretch * i / n} {j / n} 0" for j in range(n + 1) for i in range(n + 1)]
        corners = [j * (n + 1) + i for j in range(n) for i in range(n)]
        cells = [f"4 {at} {at + 1} {at + n + 2} {at + n + 1}" for at in corners]
        (self.folder / name).write_text(
            "\n".join(["OFF", f"{len(nodes)} {len(cells)} 0", *nodes, *cells, ""])
        )

    def start(self, *words, prefix=(), cwd=None, **environment):
        """Start ``python WORDS``. The returned process has the path of its output as ``log``."""
        log = self.folder / f"process-{len(self.processes)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [*prefix, sys.executable, *map(str, words)],
                cwd=cwd or self.folder,
                env=self.environment | environment,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                # Undo the ignoring of SIGINT that is inherited if pytest is a shell's background job.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.log = log
        self.processes.append(process)
        return process

    def command(self, *words, **options):
        return self.start(
            "-c", "import sys; from hhobench.cli import main; sys.exit(main())", *words, **options
        )

    def records(self):
        """The time at which each stored case finished, by key."""
        paths = self.store.glob("cases/*/zarr.json")
        return {path.parent.name: json.loads(path.read_text())["attributes"]["finished"] for path in paths}

    def artefacts(self, kind="*"):
        return {
            path.parent: path.stat().st_mtime_ns for path in self.store.glob(f"artefacts/{kind}/*/zarr.json")
        }

    def open_zarr(self, name="study"):
        """The results as xarray alone reads them."""
        return xr.open_zarr(self.store, group=f"results/{name}", consolidated=False).load()

    def wait_until(self, condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, [process.log.read_text() for process in self.processes]
            time.sleep(0.01)

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
                process.wait()


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "trial_solvers", raising=False)
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The lab's pipeline, run once with no faults. Tests that change its store work on a copy."""
    lab = Lab(tmp_path_factory.mktemp("undisturbed"))
    lab.results = hhobench.run(lab.pipeline, lab.store, workers=1)
    return lab


@pytest.fixture(scope="session")
def assert_undisturbed(undisturbed):
    """Asserts that results equal those of the run with no faults."""

    def check(results):
        names = ["iterations", "residual", "residual_history", "error_l2", "error_h1", "dofs"]
        assert set(by_case(results).status.values) == {"converged"}, set(results.reason.values.ravel())
        for name in names:
            assert results[name].variable.equals(undisturbed.results[name].variable), name

    return check
