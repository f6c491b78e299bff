"""Starting the ranks of one case, or finding those that mpiexec or srun has started.

The request goes to rank 0 in a file, and from there by MPI. The ranks tell the parent how they are doing in marked
lines of their output, which every launcher passes on. `hhobench.runtime.rank_program` is their side.
"""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from hhobench.errors import InputError, RanksDied
from hhobench.runtime import clock, progress
from hhobench.runtime.memory import machine_memory
from hhobench.runtime.pipes import survive_broken_pipes
from hhobench.runtime.sizes import format_size

_START = (
    "import json, sys; sys.path[:], *arguments = json.loads(sys.argv[1]); "
    "from hhobench.runtime.rank_watcher import watch; watch(*arguments)"
)
_INSTALL = "pip install 'hhobench[mpi]'"
# How MPICH, Open MPI and Slurm tell a process the number of ranks, and its own.
_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")
_OF_A_LAUNCH = ("PMI_", "PMIX_", "OMPI_", "ORTE_", "PRTE_", "HYDI_", "MPI_LOCAL")
_OF_A_QUEUE = ("SLURM_", "PBS_", "LSB_", "LSF_", "PE_HOSTFILE", "OAR_", "HYDRA_HOST_FILE")
_LAUNCHERS = ("hydra_pmi_proxy", "mpiexec", "mpirun", "orted", "orterun", "prte", "slurmstepd")
# A rank's arrays are small, so glibc would keep handing their pages back to the system. These are the largest
# thresholds that it chooses by itself, which it does only after freeing a large array.
_ALLOCATION = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20)}
IDLE_RANK = 150 * 10**6  # bytes, at least
_POLL, _GRACE = 0.02, 2.0  # seconds
failure_observers: list[Callable[[BaseException], None]] = []


@contextmanager
def announcing_failure() -> Iterator[None]:
    """The other ranks hear of an exception only at their next exchange, so a parent process is told at once."""
    try:
        yield
    except Exception as error:
        for observer in failure_observers:
            observer(error)
        raise


def given_count() -> int:
    """How many processes a launcher has started, of which this is one."""
    count = next((os.environ[name] for name in _COUNTS if name in os.environ), "")
    return int(count) if count.isdigit() else 1


def is_first_given() -> bool:
    """It needs no MPI, and so also says which process reports that MPI has failed."""
    return given_count() == 1 or next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"


def _require_mpi() -> None:
    if find_spec("mpi4py") is None:
        raise InputError(f"More than one rank needs MPI: {_INSTALL}.", "ranks")


def given_ranks() -> Any:
    """The communicator of the processes that a launcher has started, or None if this one is alone."""
    if (count := given_count()) == 1:
        return None
    _require_mpi()
    from mpi4py import MPI

    if (found := MPI.COMM_WORLD.Get_size()) != count:
        raise InputError(
            f"{count} processes were started, but MPI joins {found}, so the launcher does not suit the MPI that "
            "mpi4py has loaded. Use that MPI's own mpiexec, or give srun --mpi=pmi2 or --mpi=pmix."
        )
    return MPI.COMM_WORLD


def is_launched_directly() -> bool:
    """Whether a launcher has started this very program several times, and not a script that calls it."""
    with suppress(psutil.Error, AttributeError):
        is_several = given_count() > 1 and find_spec("mpi4py") is not None
        return is_several and psutil.Process().parent().name().startswith(_LAUNCHERS)
    return False


def launch_environment(is_local: bool = True) -> dict[str, str]:
    """The variables for a new launcher. It must not take itself for a part of the launch that this process is in."""
    is_inside = any(name in os.environ for name in _COUNTS)
    dropped = _OF_A_LAUNCH * is_inside + _OF_A_QUEUE * is_local + _COUNTS
    # Open MPI counts cores, not hardware threads, and would bind all concurrent runs to the same ones.
    local = {
        "OMPI_MCA_btl": "self,vader",  # Version 5 takes "vader" for its shared-memory transport too.
        "OMPI_MCA_ess_singleton_isolated": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # version 4
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # version 5
        "PRTE_MCA_hwloc_default_binding_policy": "none",
    }
    environment = (local if is_local else {"SLURM_KILL_BAD_EXIT": "1"}) | {
        name: value for name, value in os.environ.items() if not name.startswith(dropped)
    }
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in most containers
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return environment | _ALLOCATION | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def launcher_words(launcher: Sequence[str], ranks: int) -> list[str]:
    """``{ranks}`` stands for their number. If no word has it, ``-n`` and the number are added."""
    words = [*launcher] if any("{ranks}" in word for word in launcher) else [*launcher, "-n", "{ranks}"]
    return [word.replace("{ranks}", str(ranks)) for word in words]


def _local_launcher(ranks: int) -> list[str]:
    if ranks * IDLE_RANK > machine_memory():
        raise InputError(
            f"{ranks:,} ranks need over {format_size(ranks * IDLE_RANK)} of memory before they solve anything, "
            f"and this machine allows {format_size(machine_memory())}.",
            "ranks",
        )
    if not (found := shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")):
        raise InputError(f"More than one rank needs mpiexec, which was not found: {_INSTALL}.", "ranks")
    return [found]


def _end(child: "subprocess.Popen[bytes]", known: list[psutil.Process]) -> None:
    """The launcher is asked first, because only it can end the ranks on other machines."""
    with suppress(psutil.Error):
        known = [
            *known,
            *(psutil.Process(child.pid).children(recursive=True) if child.poll() is None else ()),
        ]
    try:
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE)
    finally:
        for process in known:
            with suppress(psutil.Error):
                process.kill()
        child.kill()
        child.wait()


class _Launch:
    """Follows the output of the ranks."""

    def __init__(self, child: "subprocess.Popen[bytes]", output: BinaryIO, folder: Path) -> None:
        self.child, self._output, self._folder, self._rest = child, output, folder, b""
        self.printed: list[str] = []
        self.failures: dict[int, BaseException] = {}
        self.processes: list[psutil.Process] = []
        self.has_started = False
        # The first exit status of a rank that did not finish, or minus its signal.
        self.death: int | None = None

    def _events(self) -> Iterator[list[Any]]:
        *lines, self._rest = (self._rest + self._output.read()).split(b"\n")
        for line in lines:
            text, mark, event = line.decode(errors="replace").partition(f"{self._folder.name}: ")
            self.printed += [text] * bool(text.strip())
            with suppress(ValueError):
                yield from [json.loads(event)] if mark else ()

    def _failure(self, rank: int, text: str) -> BaseException:
        with suppress(Exception):  # A rank on another machine leaves no file here.
            return pickle.loads((self._folder / f"error-{rank}").read_bytes())
        return RanksDied(text)

    def follow(self) -> None:
        """Until the launcher ends or a rank fails. The clock runs only while those of all ranks do."""
        has_ended, deadline, paused = False, float("inf"), set[int]()
        with ExitStack() as pause:
            pause.enter_context(clock.paused())
            while not has_ended and 0 not in self.failures and time.monotonic() < deadline:
                time.sleep(_POLL)
                has_ended = self.child.poll() is not None
                for kind, *values in self._events():
                    if kind == "started":
                        self.has_started = True
                        with suppress(psutil.Error):
                            self.processes = psutil.Process(self.child.pid).children(recursive=True)
                    elif kind == "paused":
                        (paused.add if values[1] else paused.discard)(values[0])
                        pause.close()
                        if paused:
                            pause.enter_context(clock.paused())
                    elif kind == "died":
                        self.death, has_ended = values[0] if self.death is None else self.death, True
                    elif kind == "failed":
                        # Lower ranks get a moment to fail too, so that every run gives the same message.
                        self.failures.setdefault(values[0], self._failure(*values))
                        deadline = min(deadline, time.monotonic() + _GRACE)
                    else:
                        progress.report(getattr(progress, kind)(*values))

    def error(self, launcher: str, ranks: int) -> BaseException:
        if self.failures:
            return self.failures[min(self.failures)]
        status, text = self.child.returncode, " ".join(" ".join(self.printed).split())
        if not self.has_started and self.death != -signal.SIGKILL:
            return RanksDied(
                f"{launcher} could not start {ranks} ranks (status {status}). {text[:600]}".strip()
            )
        if self.death == -signal.SIGKILL or (self.death is None and abs(status) in (9, 137)):
            cause = "was killed, as when the machine runs out of memory."
        elif self.death is None:
            cause = f"died, and {launcher} ended with status {status}."
        elif self.death < 0:
            cause = f"died of signal {-self.death} ({signal.strsignal(-self.death)})."
        else:
            cause = f"died with exit code {self.death}. {text[:600]}"
        return RanksDied(f"One of the {ranks} ranks {cause}".strip())


def run_on_ranks(ranks: int, work: Callable[[Any], Any], launcher: Sequence[str] = ()) -> list[Any]:
    """Call ``work(communicator)`` in new processes, and return each one's value. Any failure ends them all.

    Without a ``launcher`` they are on this machine. With one, only rank 0 must be, and only it may have a value.
    """
    _require_mpi()
    survive_broken_pipes()
    import cloudpickle

    words = launcher_words(launcher or _local_launcher(ranks), ranks)
    try:
        request = cloudpickle.dumps(work)
    except Exception as error:
        raise InputError(f"The case cannot be sent to other ranks: {error}.", "ranks") from None
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hhobench-ranks-")))
        (folder / "request").write_bytes(request)
        arguments = json.dumps([list(map(str, sys.path)), str(folder), ranks])
        output = stack.enter_context((folder / "output").open("wb"))
        try:
            # In a session of its own it does not get Ctrl-C, which this process handles.
            child = subprocess.Popen(
                [*words, sys.executable, "-P", "-c", _START, arguments],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=launch_environment(is_local=not launcher),
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"The launcher {words[0]!r} cannot be run: {error.strerror}.") from None
        assert child.stdin
        stack.callback(child.stdin.close)
        launch = _Launch(child, stack.enter_context((folder / "output").open("rb")), folder)
        try:
            # After this byte, rank 0 takes the end of its input for this process's death.
            with suppress(BrokenPipeError):
                child.stdin.write(b"\n")
            launch.follow()
        finally:
            _end(child, launch.processes)
        if launch.failures or launch.death is not None or child.returncode or not launch.has_started:
            raise launch.error(Path(words[0]).name, ranks)
        sys.stderr.writelines(f"{line}\n" for line in launch.printed)
        paths = (folder / f"value-{rank}" for rank in range(ranks))
        return [pickle.loads(path.read_bytes()) if path.exists() else None for path in paths]
