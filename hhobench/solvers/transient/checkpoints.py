"""Saving a march, so that a case that is killed goes on from there."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from typing import Any, NamedTuple, Protocol

import numpy as np

from hhobench.runtime.clock import now, paused
from hhobench.runtime.ranks import anywhere, everywhere, from_all, rank, rank_count
from hhobench.solvers.transient.stages import Progress
from hhobench.solvers.transient.stepping import March

_LEAST_SECONDS = 2.0  # between two checkpoints
_WORK_PER_SAVE = 30  # Saving takes about one part in this of the time, at most.


class CheckpointStorage(Protocol):
    """Where the checkpoints of one case are kept."""

    def labels(self) -> list[str]: ...

    def read(self, label: str) -> dict[str, Any] | None:
        """None if it is incomplete or damaged."""

    def write(self, label: str, content: dict[str, Any]) -> bool:
        """Whether that succeeded."""

    def remove(self, label: str) -> None: ...


_STORAGE: ContextVar[CheckpointStorage | None] = ContextVar("storage", default=None)


@contextmanager
def using_checkpoints(storage: CheckpointStorage) -> Iterator[None]:
    """A case in time that is solved inside resumes from this storage, and saves to it."""
    token = _STORAGE.set(storage)
    try:
        yield
    finally:
        _STORAGE.reset(token)


class Saved(NamedTuple):
    march: March
    progress: Progress
    seconds: dict[str, float]
    notes: list[str]


class Checkpoints:
    """Each rank has its own, by the number of steps."""

    def __init__(self, storage: CheckpointStorage) -> None:
        self._storage, self._due, self._prefix = storage, now() + _LEAST_SECONDS, f"{rank()}of{rank_count()}-"

    @classmethod
    def if_kept(cls) -> "Checkpoints | None":
        return None if (storage := _STORAGE.get()) is None else cls(storage)

    def _steps(self) -> set[int]:
        labels = self._storage.labels()
        return {int(label.removeprefix(self._prefix)) for label in labels if label.startswith(self._prefix)}

    def latest(self) -> Saved | None:
        """The last one that all ranks have."""
        for steps in sorted(set.intersection(*from_all(self._steps())), reverse=True):
            content = self._storage.read(f"{self._prefix}{steps}")
            if everywhere(content is not None) and content is not None:
                march = March(**content["march"] | {"rows": list(content["march"]["rows"])})
                return Saved(march, Progress(**content["progress"]), content["seconds"], content["notes"])
        return None

    def is_due(self) -> bool:
        return anywhere(now() >= self._due)

    def save(self, saved: Saved) -> None:
        march = vars(saved.march) | {"rows": np.array(saved.march.rows)}
        content = saved._asdict() | {"march": march, "progress": asdict(saved.progress)}
        with paused():
            start = now()
            if everywhere(self._storage.write(f"{self._prefix}{saved.march.steps}", content)):
                self.clear(but=saved.march.steps)
            spent = now() - start
        self._due = now() + max(_LEAST_SECONDS, _WORK_PER_SAVE * spent)

    def clear(self, but: int | None = None) -> None:
        for steps in self._steps() - {but}:
            self._storage.remove(f"{self._prefix}{steps}")
