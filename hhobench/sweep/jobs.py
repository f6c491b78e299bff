"""The small, plain messages between the driver and its workers. Arrays travel only through the store."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hhobench.parameters import Case
from hhobench.store.location import Location
from hhobench.store.records import Record


class Capacity(NamedTuple):
    memory: float  # bytes
    cores: int


class Timing(NamedTuple):
    """How tasks are timed. It is part of every key, so that a time is reused only under the same terms."""

    threads: int | None = None
    repeats: int = 1
    exclusive: bool = False


@dataclass(frozen=True)
class MeshSource:
    label: str  # as the pipeline has it
    identity: str  # the family, or a hash of the files' bytes
    path: str = ""  # of a file, on the driver
    size: int = 0  # of its files


@dataclass(frozen=True)
class Subject:
    """One distinct case."""

    key: str
    case: Case
    mesh: MeshSource
    timing: Timing
    solver_version: str = ""


@dataclass(frozen=True)
class Run:
    """What all tasks of one run share."""

    token: str
    store: Location
    version: str
    commit: str
    timeout: float | None = None
    capacity: Capacity | None = None  # None for the Dask worker's own
    least_share: float = 0.0  # of a worker's cores, for a run with fewer cases than cores
    solver_path: tuple[str, ...] = ()  # where users' own solvers were found


@dataclass(frozen=True)
class Job:
    """Build the artefact ``name`` of a case or, if there is no name, solve the case."""

    run: Run
    subject: Subject
    name: str | None
    memory: int
    reads: tuple[str, ...] = ()  # artefacts
    keep: bool = True  # whether to store artefacts that are missing

    @property
    def kind(self) -> str:
        return self.name.partition("/")[0] if self.name else "solve"


@dataclass(frozen=True)
class Receipt:
    """How a job ended. ``lost`` is no fault of the case, and ``fatal`` ends the run."""

    outcome: Literal["done", "not_run", "failed", "lost", "fatal"] = "done"
    reason: str = ""
    size: int = 0  # of the artefact
    record: Record | None = None
