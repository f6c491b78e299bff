"""The small messages between the driver and its workers. Arrays travel only through the store."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hhobench.parameters import Case
from hhobench.solvers.spreadable import is_spreadable
from hhobench.store.location import Location
from hhobench.store.records import Record


class Timing(NamedTuple):
    """How tasks are timed. It is part of every key, so a time is reused only under the same settings."""

    threads: int | None = None
    repeats: int = 1
    exclusive: bool = False


@dataclass(frozen=True)
class MeshSource:
    label: str  # as written in the pipeline
    identity: str  # the family's name, or a hash of the files' contents
    path: str = ""  # on the driver; empty for a family
    size: int = 0  # of the files, in bytes
    dimension: int | None = None  # None for a file, which has not been read


@dataclass(frozen=True)
class CaseSpec:
    """A case, with everything else that decides its key in the store."""

    key: str
    case: Case
    mesh: MeshSource
    timing: Timing
    solver_version: str = ""
    own_code: tuple[
        tuple[str, str], ...
    ] = ()  # the other parameters that name the user's code, with its version
    with_arrays: tuple[str, ...] = ()  # the parameters that hold arrays or solutions
    with_estimate: bool = False  # whether its block has ``refinements``, even 0
    processes: int = 1  # of its solve

    @property
    def is_spread(self) -> bool:
        return is_spreadable(self.case)

    @property
    def by_rank(self) -> str:
        """The artefact below which each rank of a spread case stores its own."""
        return f"by_rank/{self.key}"


@dataclass(frozen=True)
class Run:
    """What all tasks of one run share."""

    id: str
    store: Location
    version: str
    commit: str
    timeout: float | None = None
    min_core_share: float = 0.0  # the least fraction of a worker's cores that a task gets
    solver_path: tuple[str, ...] = ()  # folders from which to import the user's own code
    launcher: tuple[str, ...] = ()  # the command that starts a case's ranks


@dataclass(frozen=True)
class Task:
    """Build one artefact of a case or, if ``artefact`` is None, solve the case."""

    run: Run
    spec: CaseSpec
    artefact: str | None
    memory: int  # estimated peak, in bytes
    reads: tuple[str, ...] = ()  # the artefacts that it needs
    store_inputs: bool = True  # whether to store any inputs that it has to build itself

    @property
    def kind(self) -> str:
        return self.artefact.partition("/")[0] if self.artefact else "solve"


@dataclass(frozen=True)
class TaskResult:
    """How a task ended. A ``lost`` task is worth submitting again, and a ``fatal`` one ends the run."""

    status: Literal["done", "not_run", "failed", "lost", "fatal"] = "done"
    reason: str = ""
    size: int = 0  # of the artefact, or of all that a case's ranks have stored, in bytes
    record: Record | None = None  # of the solve
