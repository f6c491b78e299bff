"""Pipelines with `ranks`, on real ranks."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr
from scipy.sparse.linalg import norm

import hhobench
from hhobench.errors import InputError, RanksDied
from hhobench.solvers.peers import petsc
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.driver.planning import estimate_for
from hhobench.sweep.messages import Run, Task
from hhobench.sweep.worker.resources import Resources, reservation
from tests.ranks.test_launch import MPIEXEC, gone

CASE = {"solution": "300 + sin(2*x)*exp(y)", "solver": "multigrid"}
STUDY = f"""
name = "study"
[[cases]]
mesh = "my mesh é.off"
ranks = [1, 2]
solution = "{CASE["solution"]}"
solver = "multigrid"
"""


def run(lab, block, **settings):
    return hhobench.run({"name": "study", "cases": [CASE | block], **settings}, lab.store, workers=1)


def spec_of(**block):
    (spec,) = expand(read_pipeline({"cases": [{"mesh": "cartesian2d:1000"} | block]})).specs.values()
    return spec


def parts_of(lab, result):
    group = zarr.open_group(lab.store, mode="r")[f"artefacts/by_rank/{result.key.item()}"]
    return [group[str(rank)] for rank in range(int(result.used_ranks))]


def assert_as_on_one_rank(results):
    assert set(results.status.values.ravel()) == {"converged"}, results.reason.values
    assert (results.used_ranks == results.ranks).all()
    assert (abs(results.error_l2 / results.error_l2.sel(ranks=1) - 1) < 1e-3).all()


def assert_stored_by_piece(lab, result, mesh, **case):
    """The stored unknowns solve the stored system, which has one rank's norm and trace."""
    one, parts = hhobench.setup(mesh, **case, threads=1), parts_of(lab, result)
    matrix = hhobench.load_operator(lab.store, mesh, 1, ranks=len(parts))
    solution = one.solve().solution
    (unknowns, rhs), values = np.full((2, matrix.shape[0]), np.nan), np.nan * solution(solution.centres)
    for part in parts:
        numbers, cells = part["numbers"][:], part["cells"][:]
        unknowns[numbers], rhs[numbers], values[cells] = (
            part["unknowns"][:],
            part["rhs"][:],
            part["values"][:],
        )
    round_off = 1e-15 * np.linalg.norm(abs(matrix) @ abs(unknowns))
    assert np.linalg.norm(matrix @ unknowns - rhs) < 1e-7 * np.linalg.norm(rhs) + round_off
    assert np.abs(values - solution(solution.centres)).max() < 2e-6 * np.ptp(values)
    for invariant in (norm, lambda each: each.trace()):
        assert invariant(matrix) == pytest.approx(invariant(one.matrix()), rel=1e-10)
    for level, size in enumerate(result.dofs.dropna("level").values[1:], 2):
        coarse = hhobench.load_operator(lab.store, mesh, 1, level, ranks=len(parts))
        assert np.sum(coarse.diagonal() > 0) == size  # Pressures are not counted.
        assert abs(coarse - coarse.T).max() < 1e-9 * coarse.max()


def test_one_rank_changes_no_key():
    assert spec_of(ranks=1).key == spec_of().key != spec_of(ranks=2).key


@pytest.mark.parametrize(
    ("block", "cores"),
    [
        ({"ranks": 3}, 3),
        ({"ranks": 3, "threads": 2}, 6),
        ({"ranks": 64}, 8),
        ({"ranks": 3, "solver": "scipy"}, 1),
    ],
)
def test_a_case_reserves_a_core_for_each_thread_of_each_rank(block, cores):
    task = Task(Run("", None, "", ""), spec_of(**block), None, 10**9)
    assert reservation(task, Resources(10**10, 8)) == (10**9, cores)


def test_with_a_launcher_only_the_ranks_on_the_worker_s_machine_need_its_memory():
    spec = spec_of(mesh="cartesian3d:352", ranks=512)
    assert 1 < estimate_for(spec).memory / estimate_for(spec_of(mesh="cartesian3d:352")).memory < 2
    assert estimate_for(spec, node_cores=32).memory == pytest.approx(estimate_for(spec).memory / 16, rel=0.01)
    assert estimate_for(spec).step_memory < 10**9  # No process has the whole mesh.


@pytest.mark.parametrize("launcher", ["srun -n 4", [], ["srun", 4], [""]])
def test_a_launcher_is_a_list_of_words(launcher):
    with pytest.raises(InputError, match="launcher must list a program and its arguments"):
        read_pipeline({"cases": [{"mesh": "voronoi:4"}], "cluster": {"launcher": launcher}})


def test_a_file_is_partitioned_once_and_its_results_are_stored_by_piece(lab):
    lab.write_mesh("grid.off", 24)
    result = run(lab, {"mesh": "grid.off", "ranks": 2})
    assert (result.status, result.used_ranks, result.used_threads) == ("converged", 2, 1), result.reason
    assert sorted(path.parent.name for path in lab.artefacts()) == [
        "by_rank",
        "file",
        "mesh",
        "outline",
        "pieces",
    ]
    assert_stored_by_piece(lab, result, "grid.off", **CASE)


@pytest.mark.slow
def test_cases_share_the_pieces_and_damaged_ones_are_made_again(lab):
    block = {"mesh": "my mesh é.off", "ranks": 2}
    first, pieces = run(lab, block), lab.artefacts("pieces")
    assert run(lab, block | {"degree": 0}).status == "converged" and lab.artefacts("pieces") == pieces
    (next(iter(pieces)) / "1.points" / "c.0.0").write_bytes(b"torn")
    assert run(lab, block | {"max_iterations": 99}).error_l2.item() == first.error_l2.item()


@pytest.mark.slow
def test_a_family_is_never_whole_and_algebraic_levels_are_stored_too(lab):
    case = {"diffusion": "1 + 1e6*(sin(40*x)*sin(40*y) > 0)", "source": "1", "solver": "multigrid"}
    pipeline = {"repeats": 2, "cases": [{"mesh": "cartesian2d:160", "ranks": 3, **case}]}
    result = hhobench.run(pipeline, lab.store, workers=1)
    assert (result.used_agglomeration, result.repeats, lab.artefacts("mesh")) == ("algebraic", 2, {})
    assert ("shared cores" in result.notes.item()) == (result.ranks_per_core > 1)
    assert_stored_by_piece(lab, result, "cartesian2d:160", **case)


@pytest.mark.slow
@pytest.mark.parametrize("equation", ["elasticity", "stokes"])
def test_a_vector_equation_is_stored_by_piece(lab, equation):
    case = {"equation": equation, "source": ["y", 0], "solver": "multigrid"}
    result = hhobench.run({"cases": [{"mesh": "voronoi:12", "ranks": 2, **case}]}, lab.store, workers=1)
    assert (result.status, result.used_ranks) == ("converged", 2), result.reason
    assert_stored_by_piece(lab, result, "voronoi:12", **case)


@pytest.mark.slow
def test_petsc_refuses_the_launcher_of_another_mpi(monkeypatch):
    found = petsc._find(False)
    if not (
        found and found.python == "/usr/bin/python3" and Path(MPIEXEC).parent == Path(sys.executable).parent
    ):
        pytest.skip("needs the system's PETSc, and a wheel's mpiexec")
    monkeypatch.setattr(petsc, "_launcher", lambda _: MPIEXEC)
    with pytest.raises(RanksDied, match="does not belong to this PETSc"):
        hhobench.solve("voronoi:12", solver="gamg", ranks=2, threads=1)


@pytest.mark.slow
def test_peers_get_the_ranks_or_say_that_they_do_not(lab):
    results = run(lab, {"mesh": "voronoi:30", "ranks": [1, 2], "solver": ["scipy", "boomeramg-full"]})
    serial = results.sel(solver="scipy", ranks=2)
    assert serial.used_ranks == 1 and "cannot be spread" in serial.notes.item()
    if (results.status == "not_run").any():
        pytest.skip("PETSc is not installed")
    assert_as_on_one_rank(results.sel(solver="boomeramg-full"))


def ranks_of(process):
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        try:
            if "rank_watcher" in " ".join(child.cmdline()) and not child.children():
                found.append(child)
        except psutil.Error:
            continue
    return found


def start_and_wait_for_ranks(lab):
    lab.pipeline.write_text(STUDY.replace("[1, 2]", "[2, 3]"))
    driver = lab.command("run", "study.toml", "--workers", "1")
    lab.wait_until(lambda: len(lab.records()) == 1)
    lab.wait_until(lambda: len(ranks := ranks_of(driver)) > 1 and ranks[-1].memory_info().rss > 1.2e8)
    return driver, ranks_of(driver)


@pytest.mark.slow
def test_a_killed_rank_fails_one_case_and_the_next_run_solves_it(lab):
    driver, ranks = start_and_wait_for_ranks(lab)
    finished = lab.records()
    ranks[-1].kill()
    assert gone([each.pid for each in ranks]) and driver.wait(60) == 1
    results = hhobench.open_results(lab.store)
    assert sorted(results.status.values) == ["converged", "failed"]
    assert "ranks was killed" in max(results.reason.values) and "Traceback" not in driver.log.read_text()
    assert set(hhobench.run(lab.pipeline, lab.store, workers=1).status.values) == {"converged"}
    assert finished.items() < lab.records().items()


@pytest.mark.slow
def test_a_killed_driver_leaves_no_rank(lab):
    driver, ranks = start_and_wait_for_ranks(lab)
    for rank in ranks[1:]:
        rank.suspend()  # Otherwise they might simply finish.
    family = [each.pid for each in psutil.Process(driver.pid).children(recursive=True)]
    driver.kill()
    assert gone(family) and len(lab.records()) == 1


@pytest.mark.slow
def test_bad_data_on_one_rank_and_a_timeout_each_fail_only_their_case(lab):
    blocks = [
        {"mesh": "cartesian2d:8", "ranks": 2, "diffusion": ["0.6 - x*y", 1]},
        {"mesh": "cartesian2d:300", "ranks": 2, "levels": 2, "smoothing_steps": 900, "rtol": 1e-13},
    ]
    pipeline = {"timeout": "3s", "cases": blocks}
    reasons = hhobench.run(pipeline, lab.store, workers=1).reason.values.ravel()
    assert [sum(text in each for each in reasons) for text in ("positive", "timed out")] == [1, 1], reasons
    assert "" in reasons and not ranks_of(psutil.Process())


def isolated(script, *programs):
    """The words that run a script in namespaces of its own. All its processes and devices end with it."""
    words = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if not all(map(shutil.which, ("unshare", "ip", *programs))) or subprocess.call([*words, "true"]):
        pytest.skip(f"needs the right to make namespaces, and {', '.join(['iproute2', *programs])}")
    return [*words, "bash", str(Path(__file__).parent / script)]


@pytest.fixture
def two_hosts():
    """The words that make the hosts, and a launcher for them."""
    prefix = isolated("two_hosts.sh", "nsenter")
    if b"HYDRA" not in subprocess.check_output([MPIEXEC, "--version"]):
        pytest.skip("needs MPICH's mpiexec")
    words = [
        MPIEXEC,
        "-launcher",
        "rsh",
        "-launcher-exec",
        "./enter",
        "-iface",
        "wire",
        "-hosts",
        "first,second",
    ]
    return prefix, words


ACROSS_HOSTS = """
import os, socket, sys, time
from pathlib import Path
from hhobench.runtime.launch import run_on_ranks
from tests.ranks.test_launch import gone, pids_in

def work(world):
    Path(f"{os.getpid()}.pid").touch()
    world.Barrier()
    if world.Get_rank() == 1:
        assert socket.gethostname() == "second"
        faults[fault]()
    time.sleep(300)

fault = sys.argv[1]
faults = {"raises": lambda: 1 / 0, "exits": lambda: os._exit(3)}
faults |= {"killed": lambda: os.kill(os.getpid(), 9), "orphaned": lambda: os.kill(parent, 9)}
if os.fork() == 0:
    parent = os.getpid()
    run_on_ranks(4, work, sys.argv[2:])
os.wait()
assert len(pids_in(Path())) == 4 and gone(pids_in(Path()))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raises", "ZeroDivisionError: division by zero"),
        ("killed", "One of the 4 ranks was killed"),
        ("exits", "One of the 4 ranks died with exit code 3"),
        ("orphaned", ""),
    ],
)
def test_a_fault_leaves_no_rank_on_either_host(lab, two_hosts, fault, message):
    process = lab.start("-c", ACROSS_HOSTS, fault, *two_hosts[1], prefix=two_hosts[0])
    assert process.wait(120) == 0 and message in process.log.read_text(), process.log.read_text()


@pytest.mark.slow
def test_a_case_spans_two_hosts(lab, two_hosts):
    prefix, words = two_hosts
    lab.pipeline.write_text(STUDY.replace("[1, 2]", "[1, 3]") + f"[cluster]\nlauncher = {words}\n")
    driver = lab.command("run", "study.toml", "--workers", "1", prefix=prefix)
    assert driver.wait(300) == 0, driver.log.read_text()
    assert_as_on_one_rank(results := hhobench.open_results(lab.store))
    assert list(results.host.values) == ["first", "first, second"]
    assert_stored_by_piece(lab, results.sel(ranks=3), "my mesh é.off", **CASE)


@pytest.mark.slow
def test_slurm_starts_the_ranks_within_a_job(lab):
    prefix = isolated("driver/one_node_slurm.sh", "slurmctld", "slurmd", "srun", "munged")
    lab.pipeline.write_text(
        STUDY
        + '[cluster]\nkind = "slurm"\ncores = 2\nmemory = "3 GB"\nlog_directory = "jobs"\ninterface = "lo"\n'
        'job_cpu = 1\njob_directives_skip = ["-n 1"]\njob_extra_directives = ["--ntasks=2"]\n'
        'launcher = ["srun", "--mpi=pmi2"]\n'
    )
    driver = lab.command("run", "study.toml", prefix=prefix, UNDISTURBED="1")
    assert driver.wait(300) == 0, driver.log.read_text()
    assert_as_on_one_rank(hhobench.open_results(lab.store))


@pytest.mark.slow
@pytest.mark.parametrize(("plugin", "expected"), [("pmi2", '"ranks": 2'), ("none", "give srun --mpi=pmi2")])
def test_the_command_uses_the_tasks_of_srun(lab, plugin, expected):
    prefix = [
        *isolated("driver/one_node_slurm.sh", "slurmctld", "slurmd", "srun", "munged"),
        "srun",
        "-n",
        "2",
    ]
    driver = lab.command(
        "solve", "voronoi:12", "--json", prefix=[*prefix, f"--mpi={plugin}"], UNDISTURBED="1"
    )
    driver.wait(300)
    assert driver.log.read_text().count(expected) == 1, driver.log.read_text()
