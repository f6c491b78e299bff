"""Admission on a worker: jobs enter in turn, once their memory and cores are free."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hhobench.sweep.jobs import Capacity
from hhobench.sweep.process import Process

_IDLE_SECONDS = 120


class Stopped(Exception):
    """The job's run has ended."""


@dataclass(eq=False)
class Seat:
    token: str
    memory: float
    cores: int
    process: Process


class Gate:
    """The processes of one Dask worker. An idle one keeps its last artefacts until the room is needed."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[object] = deque()
        self._seats: list[Seat] = []
        self._idle: list[Process] = []
        self._stopped: set[str] = set()
        self._reaping = False

    def check(self, token: str) -> None:
        if token in self._stopped:
            raise Stopped

    def _has_room(self, memory: float, cores: int, capacity: Capacity) -> bool:
        return not self._seats or (
            memory + sum(seat.memory for seat in self._seats) <= capacity.memory
            and cores + sum(seat.cores for seat in self._seats) <= capacity.cores
        )

    def _close(self, process: Process) -> None:
        self._idle.remove(process)
        process.close()

    def _process_for(self, token: str, reads: frozenset[str], spare: float) -> Process:
        usable = [process for process in reversed(self._idle) if process.token == token and process.alive]
        best = max(usable, key=lambda process: len(reads & process.holds), default=None)
        if best is not None:
            self._idle.remove(best)
        for process in reversed(self._idle.copy()):
            memory = process.memory()
            if memory > spare or not process.alive:
                self._close(process)
            else:
                spare -= memory
        return best or Process(token)

    @contextmanager
    def seat(
        self, token: str, memory: float, cores: int, reads: frozenset[str], capacity: Capacity
    ) -> Iterator[Seat]:
        turn = object()
        with self._changed:
            self._waiting.append(turn)
            try:
                while not (self._waiting[0] is turn and self._has_room(memory, cores, capacity)):
                    self.check(token)
                    self._changed.wait()
                self.check(token)
                spare = capacity.memory - memory - sum(seat.memory for seat in self._seats)
                seat = Seat(token, memory, cores, self._process_for(token, reads, spare))
                self._seats.append(seat)
            finally:
                self._waiting.remove(turn)
                self._changed.notify_all()
        try:
            yield seat
        except BaseException:
            seat.process.close()
            raise
        finally:
            self._leave(seat, reads)

    def _leave(self, seat: Seat, reads: frozenset[str]) -> None:
        with self._changed:
            self._seats.remove(seat)
            if seat.process.alive:
                seat.process.holds, seat.process.idle_since = reads, time.monotonic()
                self._idle.append(seat.process)
            if not self._reaping:
                self._reaping = True
                threading.Thread(target=self._reap, daemon=True, name="hhobench-reap").start()
            self._changed.notify_all()

    def _reap(self) -> None:
        # A driver that is killed never says that its run has ended.
        while True:
            time.sleep(_IDLE_SECONDS / 4)
            with self._changed:
                for process in self._idle.copy():
                    if time.monotonic() - process.idle_since > _IDLE_SECONDS:
                        self._close(process)
                if not self._idle:
                    self._reaping = False
                    return

    def overdraws(self, seat: Seat, capacity: Capacity) -> bool:
        """Whether this job is beyond its estimate, and the worker therefore beyond its limit."""
        used = seat.process.memory()
        if used <= seat.memory:
            return False
        with self._changed:
            used += sum(other.process.memory() for other in self._seats if other is not seat)
            while self._idle and used + sum(process.memory() for process in self._idle) > capacity.memory:
                self._close(self._idle[0])
        return used > capacity.memory

    def stop(self, token: str) -> None:
        """End a run's jobs and processes."""
        with self._changed:
            self._stopped.add(token)
            for process in [process for process in self._idle if process.token == token]:
                self._close(process)
            for seat in self._seats:
                if seat.token == token:
                    seat.process.close()
            self._changed.notify_all()
