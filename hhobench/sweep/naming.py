"""The names of a case's artefacts: ``KIND/KEY``, where the key is a hash of all that decides the artefact."""

from collections.abc import Iterable
from dataclasses import replace

from hhobench.solvers.steps import Step
from hhobench.store.keys import code_version, key_of
from hhobench.sweep.jobs import Subject


class Names:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._known: dict[int, tuple[Step, str]] = {}  # holding the step keeps its id its own

    def __call__(self, step: Step) -> str:
        if id(step) not in self._known:
            parameters = self.with_mesh(step, self._subject.mesh.identity).parameters
            code = [step.function.__module__, step.function.__name__, code_version(step.function.__module__)]
            inputs = [self(source) for source in step.inputs]
            key = key_of([step.kind, parameters, inputs, code, self._subject.timing])
            self._known[id(step)] = step, f"{step.kind}/{key}"
        return self._known[id(step)][1]

    @staticmethod
    def with_mesh(step: Step, mesh: str) -> Step:
        return replace(step, parameters=step.parameters | {"mesh": mesh}) if step.kind == "mesh" else step

    def behind(self, steps: Iterable[Step]) -> dict[str, Step]:
        """These steps and all that they depend on, each after its inputs."""
        found: dict[str, Step] = {}

        def visit(step: Step) -> None:
            if self(step) not in found:
                for source in step.inputs:
                    visit(source)
                found[self(step)] = step

        for step in steps:
            visit(step)
        return found
