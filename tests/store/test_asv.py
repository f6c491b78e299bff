"""`open_asv`, on results that asv itself wrote for a toy suite."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from hhobench.errors import InputError
from hhobench.store.asv import open_asv

pytest.importorskip("asv")

SUITE = """
import os
STEP = int(os.environ["STEP"])

class Counts:
    params = (["square", "cube"], [0, 1 + (STEP == 2)])
    param_names = ("mesh", "degree")
    unit = "iterations"

    def track_iterations(self, mesh, degree):
        assert (STEP, mesh, degree) != (1, "cube", 0)
        return 100 * STEP + 10 * len(mesh) + degree

    def track_twice(self, mesh, degree):
        return 1
    track_twice.params = (["disc"], [0])

def track_twice():
    return STEP
track_twice.version = str(STEP == 0)
"""


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The results folder and the commits, whose authors' dates run backwards as they can after a rebase."""
    root = tmp_path_factory.mktemp("asv")
    (root / "benchmarks").mkdir()
    (root / "benchmarks" / "__init__.py").write_text("")
    (root / "benchmarks" / "toy.py").write_text(SUITE)
    conf = {"version": 1, "repo": ".", "branches": ["main"], "environment_type": "existing"}
    (root / "asv.conf.json").write_text(json.dumps(conf))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    environment |= {"HOME": str(root), "USERPROFILE": str(root)}

    def run(*command, **more):
        return subprocess.run(
            command, cwd=root, env=environment | more, capture_output=True, text=True
        ).stdout

    run("git", "init", "--initial-branch=main")
    run(sys.executable, "-m", "asv", "machine", "--yes")
    commits = []
    for step in range(3):
        identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
        run("git", *identity, "commit", "--allow-empty", "-m", "step", f"--date=202{5 - step}-01-01T00:00Z")
        commits.append(run("git", "rev-parse", "HEAD").strip())
        run(
            sys.executable,
            "-m",
            "asv",
            "run",
            "--python=same",
            "--set-commit-hash",
            commits[-1],
            STEP=str(step),
        )
    return root / "results", commits


def test_the_history_is_in_commit_order_with_typed_parameters(measured):
    folder, commits = measured
    with pytest.warns(UserWarning, match="toy.track_twice has been edited since 1 of its runs"):
        history = open_asv(folder)
    assert history.commit.values.tolist() == commits
    assert history.date.dt.year.values.tolist() == [2025, 2024, 2023]
    counts = history.track_iterations
    assert (counts.dims, counts.units) == (("commit", "mesh", "degree"), "iterations")
    np.testing.assert_equal(counts.sel(mesh="square", degree=0).values, [60, 160, 260])
    np.testing.assert_equal(counts.sel(mesh="cube", degree=0).values, [40, np.nan, 240])
    np.testing.assert_equal(
        counts.sel(mesh="cube", degree=[1, 2]).values.T, [[41, 141, np.nan], [np.nan, np.nan, 242]]
    )
    assert counts.sel(mesh="disc").isnull().all()
    assert history["toy.Counts.track_twice"].sel(mesh="disc", degree=0).values.tolist() == [1, 1, 1]
    np.testing.assert_equal(history["toy.track_twice"].values, [np.nan, 1, 2])


@pytest.mark.filterwarnings("ignore:.*has been edited")
def test_two_machines_away_from_the_repository(measured, tmp_path, monkeypatch):
    folder, commits = measured
    copy = shutil.copytree(folder, tmp_path / "results")
    (machine,) = (path for path in copy.iterdir() if path.is_dir())
    shutil.copytree(machine, copy / "second")
    next((copy / "second").glob(f"{commits[0][:8]}*")).unlink()
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="placed by their authors' dates"):
        history = open_asv(copy)
    assert history.commit.values.tolist() == commits[::-1]
    counts = history.track_iterations.sel(mesh="square", degree=0, machine=[machine.name, "second"])
    np.testing.assert_equal(counts.values.T, [[260, 160, 60], [260, 160, np.nan]])


@pytest.mark.parametrize(("content", "cause"), [("{", "cannot be read"), ('{"version": 1}', "asv update")])
def test_a_bad_file_is_named(content, cause, measured, tmp_path):
    copy = shutil.copytree(measured[0], tmp_path / "results")
    damaged = next(copy.glob(f"*/{measured[1][0][:8]}*"))
    damaged.write_text(content)
    with pytest.raises(InputError, match=f"{damaged.name[:8]}.*{cause}"):
        open_asv(copy)


def test_a_folder_without_results(tmp_path):
    with pytest.raises(InputError, match="holds no asv results"):
        open_asv(tmp_path / "absent")
