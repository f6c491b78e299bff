"""The task graph. Its first stage ends in outlines, which say how many levels the second stage has."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hhobench.solvers.steps import Step, outline_step, plan
from hhobench.store.artefacts import read_if_sound, read_marker
from hhobench.store.keys import digest
from hhobench.store.store import Store
from hhobench.sweep.cases import Sweep
from hhobench.sweep.jobs import Capacity, Job, Run, Subject
from hhobench.sweep.meshes import estimate_for
from hhobench.sweep.naming import Names
from hhobench.sweep.provenance import commit, suite_version


@dataclass(frozen=True)
class Goal:
    """An outline to build, or a case to solve, with all the steps behind it."""

    subject: Subject
    outline: str
    inputs: dict[str, tuple[str, ...]]  # of each artefact
    reads: tuple[str, ...] | None  # what the solve takes; None if the outline is the goal
    memory: int
    step_memory: int
    disk: int


def new_run(sweep: Sweep, store: Store, capacity: Capacity | None = None, least_share: float = 0.0) -> Run:
    own_solvers = any(":" in subject.case.solver for subject in sweep.subjects.values())
    solver_path = (str(Path.cwd()),) if own_solvers else ()
    version, timeout = suite_version(), sweep.pipeline.timeout
    return Run(
        uuid.uuid4().hex, store.location, version, commit(), timeout, capacity, least_share, solver_path
    )


def _inputs(names: Names, steps: Iterable[Step]) -> dict[str, tuple[str, ...]]:
    return {name: tuple(map(names, step.inputs)) for name, step in names.behind(steps).items()}


def outline_name(subject: Subject) -> str:
    return Names(subject)(outline_step(subject.case))


def read_outline(store: Store, name: str) -> Any:
    stored = read_if_sound(store, name)
    return stored and stored.value


def outline_goal(subject: Subject, most_memory: float) -> Goal:
    names, step = Names(subject), outline_step(subject.case)
    # A guess from a file's size is no ground for refusing it.
    memory = int(min(estimate_for(subject).step_memory, most_memory))
    disk = estimate_for(replace(subject, case=replace(subject.case, degree=0, coarse_degree=None))).disk
    return Goal(subject, names(step), _inputs(names, [step]), None, memory, memory, disk)


def case_goal(subject: Subject, outline_at: str, outline: Any) -> Goal:
    """Raises what `plan` raises."""
    names, planned, sizes = Names(subject), plan(subject.case, outline), estimate_for(subject, outline)
    reads = tuple(map(names, planned.inputs))
    return Goal(
        subject,
        outline_at,
        _inputs(names, planned.inputs),
        reads,
        planned.memory,
        sizes.step_memory,
        sizes.disk,
    )


def in_sharing_order(goals: Iterable[Goal]) -> list[Goal]:
    """Cases that share a mesh, then a finest operator, then transfers, come together."""
    ranks: dict[str, int] = {}

    def rank(goal: Goal) -> list[int]:
        reads = goal.reads or ()
        finest = [next((n for n in reads if n.startswith(kind)), "") for kind in ("operator/", "transfer/")]
        return [ranks.setdefault(name, len(ranks)) for name in (goal.subject.mesh.identity, *finest, *reads)]

    return sorted(goals, key=rank)


class Graph:
    """Makes one node for each artefact that is not stored, however many goals need it.

    ``node(job, key, inputs)`` makes a future or a delayed object.
    """

    def __init__(self, run: Run, store: Store, node: Callable[[Job, str, list[Any]], Any]) -> None:
        self._run, self._store, self._make_node = run, store, node
        self._nodes: dict[str, Any] = {}  # None for an artefact in the store
        self._count = 0

    def mark_stored(self, name: str) -> None:
        self._nodes[name] = None

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._nodes.pop(name, None)

    def _node(self, job: Job, inputs: Iterable[Any]) -> Any:
        self._count += 1
        key = f"{job.kind}-{digest([self._run.token, job.name or job.subject.key, self._count])}"
        return self._make_node(job, key, [node for node in inputs if node is not None])

    def _artefact(self, goal: Goal, name: str) -> Any:
        if name not in self._nodes:
            if read_marker(self._store, name):
                self.mark_stored(name)
            else:
                job = Job(self._run, goal.subject, name, goal.step_memory, (*goal.inputs[name], goal.outline))
                self._nodes[name] = self._node(job, [self._artefact(goal, at) for at in goal.inputs[name]])
        return self._nodes[name]

    def add(self, goal: Goal, keep: bool = True) -> Any:
        """The goal's node. Unless ``keep``, it builds what it lacks in its own task, and stores none of it."""
        name = goal.outline if goal.reads is None else None
        reads = goal.inputs[goal.outline] if goal.reads is None else goal.reads
        memory = goal.memory if keep else max(goal.memory, goal.step_memory)
        job = Job(self._run, goal.subject, name, memory, (*reads, goal.outline), keep)
        return self._node(job, [self._artefact(goal, source) for source in reads] if keep else [])


def by_outline(subjects: Iterable[Subject]) -> Mapping[str, list[Subject]]:
    groups: dict[str, list[Subject]] = {}
    for subject in subjects:
        groups.setdefault(outline_name(subject), []).append(subject)
    return groups
