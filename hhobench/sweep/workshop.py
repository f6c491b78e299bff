"""The work of a job: build an artefact or solve a case, from whatever is held, stored or must be rebuilt."""

from collections.abc import Iterable
from functools import cache
from statistics import median
from typing import Any

from hhobench.errors import InputError
from hhobench.runtime import clock
from hhobench.solvers.peers import solver_version
from hhobench.solvers.steps import Plan, Step, finish, outline_step, plan
from hhobench.store.artefacts import Stored, read_if_sound, read_marker, size_of, write_artefact
from hhobench.store.meshes import fetched
from hhobench.store.records import Record, is_final, read_record, timestamp, write_record
from hhobench.store.store import Store
from hhobench.sweep.jobs import Job, Receipt
from hhobench.sweep.memory import watching_memory
from hhobench.sweep.naming import Names
from hhobench.sweep.provenance import machine

_SPARE_BYTES = 32 * 10**6  # of artefacts that the present job does not read
_solver_version = cache(solver_version)


def _timings(artefacts: Iterable[Stored]) -> dict[str, Any]:
    """The phase, seconds and exclusiveness of every step behind these artefacts, each once."""
    return {name: timing for stored in artefacts for name, timing in stored.about["timings"].items()}


class Workshop:
    """``held`` outlives it, so that the next job need not load again what this one had."""

    def __init__(self, job: Job, store: Store, held: dict[str, Stored], alone: bool) -> None:
        self.job, self.store, self.held, self.alone = job, store, held, alone
        self.case = job.subject.case
        self.names = Names(job.subject)

    def work(self) -> Receipt:
        name = self.job.name
        if name is None:
            record = read_record(self.store, self.job.subject.key)
            if not is_final(record):
                self._forget_the_rest()
                record = write_record(self.store, self.job.subject.key, self._solve())
            return Receipt(record=record)
        if marker := read_marker(self.store, name):
            return Receipt(size=marker["size"])
        self._forget_the_rest()
        steps = self.names.behind([outline_step(self.case)])
        if name not in steps:
            steps = self.names.behind(self._plan().inputs)
        self.held.pop(name, None)
        return Receipt(size=self._obtain(steps[name]).size)

    def _forget_the_rest(self) -> None:
        spare = _SPARE_BYTES
        for name in reversed(list(self.held)):
            if name not in self.job.reads:
                size = self.held[name].size
                if size > spare:
                    del self.held[name]
                else:
                    spare -= size

    def _plan(self) -> Plan:
        return plan(self.case, self._obtain(outline_step(self.case)).value)

    def _obtain(self, step: Step) -> Stored:
        name = self.names(step)
        stored = self.held.pop(name, None)  # and put back last, as the most recently used
        self.held[name] = stored or read_if_sound(self.store, name) or self._build(step)
        return self.held[name]

    def _repeat(self, step: Step, inputs: list[Stored]) -> tuple[Any, list[float]]:
        value, seconds = None, []
        for _ in range(self.job.subject.timing.repeats):
            value = None  # or two would be in memory at once
            start = clock.now()
            value = step.function(*(stored.value for stored in inputs), **step.parameters)
            seconds.append(clock.now() - start)
        return value, seconds

    def _build(self, step: Step) -> Stored:
        name, mesh = self.names(step), self.job.subject.mesh
        inputs = [self._obtain(source) for source in step.inputs]
        if step.kind == "mesh" and mesh.path:
            with fetched(self.store, mesh.identity, mesh.label) as path:
                value, seconds = self._repeat(self.names.with_mesh(step, path), inputs)
        else:
            value, seconds = self._repeat(step, inputs)
        about = {
            "mesh": mesh.label,
            "parameters": self.names.with_mesh(step, mesh.label).parameters,
            "inputs": [self.names(source) for source in step.inputs],
            "timings": _timings(inputs) | {name: [step.phase, seconds, self.alone]},
        }
        if self.job.keep or name == self.job.name:
            return write_artefact(self.store, name, value, about)
        return Stored(value, about, size_of(value))

    def _solve(self) -> Record:
        subject = self.job.subject
        if (here := _solver_version(self.case.solver)) != subject.solver_version:
            raise InputError(
                f"solver {self.case.solver!r} is {here!r} on the worker and {subject.solver_version!r} "
                "where the run was started. Install the same in both places."
            )
        planned = self._plan()
        artefacts = [self._obtain(step) for step in planned.inputs]
        timings = _timings(artefacts).values()
        values = [stored.value for stored in artefacts]
        repeats: list[Record] = []
        with watching_memory(helpers_too=self.case.solver != "multigrid") as peak_memory:
            for repeat in range(subject.timing.repeats):
                spent: dict[str, float] = {}
                for phase, seconds, _ in timings:
                    spent[phase] = spent.get(phase, 0.0) + seconds[repeat]
                repeats.append(finish(self.case, planned, values, spent).to_dict())
                if repeats[-1]["status"] != "converged":
                    break
        record = repeats[-1]
        samples = {
            phase: [other["seconds"].get(phase, 0.0) for other in repeats] for phase in record["seconds"]
        }
        for name, summary in (("seconds", median), ("seconds_min", min), ("seconds_max", max)):
            record[name] = {phase: summary(values) for phase, values in samples.items()}
        return record | {
            "final": record["status"] != "failed",
            "case": vars(self.case) | {"mesh": subject.mesh.identity},
            "operators": [self.names(step) for step in planned.matrix_sources(len(record["dofs"]))],
            "repeats": len(repeats),
            "exclusive": self.alone and all(alone for _, _, alone in timings),
            "peak_memory": peak_memory(),
            "commit": self.job.run.commit,
            "finished": timestamp(),
            **machine(),
        }
