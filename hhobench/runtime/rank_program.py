"""The program of each rank that `hhobench.runtime.launch` starts."""

import os
import pickle
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import cloudpickle

from hhobench.errors import InputError, NotSpread
from hhobench.runtime import clock, launch, progress, ranks
from hhobench.runtime.rank_watcher import FINISHED, tell

_LONGEST_WAIT = 10  # seconds in which the parent ends the ranks, after one has failed


class _Rank:
    def __init__(self, folder: Path, number: int) -> None:
        self._folder, self._number, self._pauses, self._has_failed = folder, number, 0, False

    def tell(self, *event: Any) -> None:
        tell(self._folder, *event)

    def tell_pause(self, paused: bool) -> None:
        self._pauses += 1 if paused else -1
        if self._pauses == int(paused):
            self.tell("paused", self._number, paused)

    def tell_failure(self, error: BaseException) -> None:
        if isinstance(error, NotSpread) or self._has_failed:
            return
        self._has_failed, text = True, str(error)
        if not isinstance(error, InputError):
            text = f"{type(error).__name__}: {error}"
            if not hasattr(error, "frame"):  # It is this rank's own. Pickling would lose its traceback.
                frames = traceback.extract_tb(error.__traceback__)
                vars(error)["frame"] = frames[-1].filename, frames[-1].lineno
                error.add_note(f"On rank {self._number}:\n{''.join(frames.format()).rstrip()}")
        with suppress(Exception):
            (self._folder / f"error-{self._number}").write_bytes(cloudpickle.dumps(error))
        self.tell("failed", self._number, text[:600])

    def _request(self) -> bytes:
        try:
            return (self._folder / "request").read_bytes()
        except FileNotFoundError:
            raise InputError("The launcher must start rank 0 on the machine where it is called.") from None

    def run(self, world: Any, count: int) -> None:
        if world.Get_size() != count:
            raise InputError(
                f"The launcher was to start {count} ranks, but MPI joins {world.Get_size()}. Use the mpiexec of the "
                "MPI that mpi4py loads, or give srun --mpi=pmi2 or --mpi=pmix."
            )
        clock.observers.append(self.tell_pause)
        with clock.paused(), ranks.using_ranks(world), launch.announcing_failure():
            request = ranks.from_first(self._request() if self._number == 0 else b"")
            if self._number == 0:
                self.tell("started")
            work = pickle.loads(request)
            del request
        value = work(world)
        self.tell_pause(True)
        if value is not None:
            with (self._folder / f"value-{self._number}").open("wb") as file:
                cloudpickle.dump(value, file)
        with ranks.using_ranks(world):  # MPI's own last wait would spin.
            pass


def serve(folder: Path, count: int) -> NoReturn:
    from mpi4py import MPI

    rank = _Rank(folder, MPI.COMM_WORLD.Get_rank())
    launch.failure_observers.append(rank.tell_failure)
    progress.report = lambda event: rank.tell(type(event).__name__, *event)
    try:
        rank.run(MPI.COMM_WORLD, count)
    except BaseException as error:
        rank.tell_failure(error)
        time.sleep(_LONGEST_WAIT)
        os._exit(1)
    sys.exit(FINISHED)  # MPICH takes leave of its launcher only in an orderly exit.
