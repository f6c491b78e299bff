"""The work of a task: build an artefact or solve a case, from inputs that are cached, stored or rebuilt."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from statistics import median
from typing import Any

from hhobench.errors import InputError
from hhobench.runtime import clock
from hhobench.runtime.cores import available_cores
from hhobench.runtime.launch import run_on_ranks
from hhobench.runtime.threads import thread_count
from hhobench.solvers.partition import partition_of
from hhobench.solvers.peers import PEERS, solver_version
from hhobench.solvers.spreadable import note_on_one_rank
from hhobench.solvers.steps import Step, finish, plan
from hhobench.solvers.transient.checkpoints import using_checkpoints
from hhobench.store.arrays import Damaged
from hhobench.store.artefacts import (
    Stored,
    read_if_sound,
    read_marker,
    remove_artefact,
    size_of,
    write_artefact,
)
from hhobench.store.checkpoints import StoredCheckpoints
from hhobench.store.meshes import fetched
from hhobench.store.records import Record, is_final, read_record, timestamp, write_record
from hhobench.store.store import Store
from hhobench.sweep.messages import Task, TaskResult
from hhobench.sweep.provenance import machine
from hhobench.sweep.worker.memory import tracking_peak_memory
from hhobench.sweep.worker.naming import ArtefactNames, first_step, parameters_with_mesh
from hhobench.sweep.worker.ranks import RankWork
from hhobench.sweep.worker.warming import kind_of, warmed

_SPARE_BYTES = 32 * 10**6  # how much the cache may keep of artefacts that the current task does not read
_solver_version = cache(solver_version)


def _timings(artefacts: Iterable[Stored]) -> dict[str, Any]:
    """``{name: [phase, seconds of each repeat, exclusive]}`` for these artefacts and all their ancestors."""
    return {name: timing for stored in artefacts for name, timing in stored.about["timings"].items()}


def _whole_mesh(task: Task, store: Store) -> Any:
    return Execution(task, store, {}, False)._get(partition_of(task.spec.case).mesh).value


@dataclass
class Execution:
    task: Task
    store: Store
    cached: dict[str, Stored]  # kept from task to task, least recently used first
    exclusive: bool  # whether the task has the machine to itself

    @cached_property
    def names(self) -> ArtefactNames:
        return ArtefactNames(self.task.spec)

    def run(self) -> TaskResult:
        name, spec = self.task.artefact, self.task.spec
        if name is None:
            record, size = read_record(self.store, spec.key), 0
            if not is_final(record):
                self._trim_cache()
                repeats, facts, size = self._solve_on_ranks() if spec.is_spread else self._solve()
                record = write_record(self.store, spec.key, self._summary(repeats, facts))
            return TaskResult(size=size, record=record)
        if marker := read_marker(self.store, name):
            return TaskResult(size=marker["size"])
        self._trim_cache()
        steps = self.names.with_ancestors([first_step(spec)])
        if name not in steps:
            inputs = filter(None, partition_of(spec.case)) if spec.is_spread else self._plan().inputs
            steps = self.names.with_ancestors(inputs)
        self.cached.pop(name, None)  # The store lacks it, so it must be built and written again.
        return TaskResult(size=self._get(steps[name]).size)

    def _trim_cache(self) -> None:
        spare = _SPARE_BYTES
        for name, stored in reversed(list(self.cached.items())):
            if name not in self.task.reads:
                if stored.size > spare:
                    del self.cached[name]
                else:
                    spare -= stored.size

    def _plan(self) -> Any:
        case = self.task.spec.case
        return plan(case, lambda step: self._get(step).value)

    def _get(self, step: Step) -> Stored:
        name = self.names(step)
        stored = self.cached.pop(name, None)  # It goes back in last, as the most recently used.
        self.cached[name] = stored or read_if_sound(self.store, name) or self._build(step)
        return self.cached[name]

    def _time(self, step: Step, inputs: list[Stored], parameters: dict[str, Any]) -> tuple[Any, list[float]]:
        def build() -> tuple[Any, float]:
            start = clock.now()
            value = step.function(*(stored.value for stored in inputs), **parameters)
            return value, clock.now() - start

        value, seconds = None, []
        for _ in range(self.task.spec.timing.repeats):
            value = None  # Free the last repeat's value before building the next.
            value, spent = warmed((step.function, kind_of(self.task.spec)), build)
            seconds.append(spent)
        return value, seconds

    def _build(self, step: Step) -> Stored:
        name, mesh = self.names(step), self.task.spec.mesh
        inputs = [self._get(source) for source in step.inputs]
        if step.kind == "mesh" and mesh.path:
            with fetched(self.store, mesh.identity, mesh.label) as path:
                value, seconds = self._time(step, inputs, parameters_with_mesh(step, path))
        else:
            value, seconds = self._time(step, inputs, step.parameters)
        about = {
            "mesh": mesh.label,
            "parameters": parameters_with_mesh(step, mesh.label),
            "inputs": [self.names(source) for source in step.inputs],
            "timings": _timings(inputs) | {name: [step.phase, seconds, self.exclusive]},
        }
        if self.task.store_inputs or name == self.task.artefact:
            return write_artefact(self.store, name, value, about)
        return Stored(value, about, size_of(value))

    def _stored_pieces(self, step: Step) -> dict[str, Any]:
        """Their timings. The ranks read them from the store, so they go there whatever the disk budget."""
        if marker := read_marker(self.store, name := self.names(step)):
            return dict(marker["about"]["timings"])
        return _timings([replace(self, task=replace(self.task, artefact=name), cached={})._get(step)])

    def _solve_on_ranks(self, may_repair: bool = True) -> tuple[list[Record], Record, int]:
        task, step = self.task, partition_of(self.task.spec.case).pieces
        self.cached.clear()
        name, timings = (self.names(step), self._stored_pieces(step).values()) if step else (None, ())
        work = RankWork(task, thread_count(), name, partial(_whole_mesh, task))
        try:
            repeats, facts, size = run_on_ranks(task.spec.case.ranks, work, task.run.launcher)[0]
        except Damaged:
            if not (name and may_repair):
                raise
            remove_artefact(self.store, name)
            return self._solve_on_ranks(may_repair=False)
        for repeat, each in enumerate(repeats):
            for phase, seconds, _ in timings:
                each["seconds"][phase] += seconds[repeat]
        return repeats, facts | {"exclusive": all(exclusive for _, _, exclusive in timings)}, size

    def _solve(self) -> tuple[list[Record], Record, int]:
        spec, case = self.task.spec, self.task.spec.case
        if (here := _solver_version(case.solver)) != spec.solver_version:
            raise InputError(
                f"solver {case.solver!r} is {here!r} on the worker and {spec.solver_version!r} "
                "where the run was started. Install the same in both places."
            )
        planned = self._plan()
        artefacts = [self._get(step) for step in planned.inputs]
        timings = _timings(artefacts).values()
        values = [stored.value for stored in artefacts]
        repeats: list[Record] = []
        storage = using_checkpoints(StoredCheckpoints(self.store, spec.key))
        with storage, tracking_peak_memory(include_children=case.solver != "multigrid") as peak_memory:
            for repeat in range(spec.timing.repeats):
                spent: dict[str, float] = {}
                for phase, seconds, _ in timings:
                    spent[phase] = spent.get(phase, 0.0) + seconds[repeat]
                solve = partial(finish, planned, values, spent, spec.with_estimate)
                # A user's solver may log or keep what it is given, so it is called once for each repeat.
                built_in = case.solver in ("multigrid", *PEERS)
                repeats.append((warmed(kind_of(spec), solve) if built_in else solve()).to_dict())
                if repeats[-1]["status"] != "converged":
                    break
        record = repeats[-1]
        record["notes"] += note_on_one_rank(case)
        facts = {
            "operators": [self.names(step) for step in planned.matrix_sources(len(record["dofs"]))],
            "exclusive": all(exclusive for _, _, exclusive in timings),
            "peak_memory": peak_memory(),
        }
        if record["ranks"] > 1:
            facts["ranks_per_core"] = record["ranks"] / available_cores()
        return repeats, facts, 0

    def _summary(self, repeats: list[Record], facts: Record) -> Record:
        spec, record = self.task.spec, dict[str, Any](repeats[-1] | machine() | facts)
        samples = {
            phase: [each["seconds"].get(phase, 0.0) for each in repeats] for phase in record["seconds"]
        }
        for name, summary in (("seconds", median), ("seconds_min", min), ("seconds_max", max)):
            record[name] = {phase: summary(values) for phase, values in samples.items()}
        if record.get("ranks_per_core", 0) * (record["threads"] or 1) > 1:
            record["notes"] += ["The ranks shared cores, so their times do not show how the solver scales."]
        return record | {
            "final": record["status"] != "failed",
            "case": vars(spec.case) | {"mesh": spec.mesh.identity},
            "repeats": len(repeats),
            "exclusive": self.exclusive and facts["exclusive"],
            "commit": self.task.run.commit,
            "finished": timestamp(),
        }
