"""The names of a case's artefacts: ``KIND/KEY``, where the key hashes everything that the artefact depends on."""

from collections.abc import Iterable
from typing import Any

from hhobench.problem.expressions.graph import Node
from hhobench.solvers.partition import partition_of
from hhobench.solvers.steps import Step, outline_step
from hhobench.store.keys import code_version, key_of
from hhobench.store.user_arrays import swapped
from hhobench.sweep.messages import CaseSpec


def first_step(spec: CaseSpec) -> Step:
    """The case's outline, which a sweep computes before it plans the rest."""
    return partition_of(spec.case).outline if spec.is_spread else outline_step(spec.case)


def parameters_with_mesh(step: Step, mesh: str) -> dict[str, Any]:
    """The step's parameters, with ``mesh`` in place of a path that is valid only on the driver."""
    # The geometry needs only the places of boundary values, so a variable stands for a solution.
    if step.kind == "geometry":
        return dict(swapped(step.parameters, Node, lambda variable: variable.value))
    return step.parameters | {"mesh": mesh} if step.kind == "mesh" else step.parameters


class ArtefactNames:
    def __init__(self, spec: CaseSpec) -> None:
        self._spec = spec
        self._known: dict[int, tuple[Step, str]] = {}  # by id; keeping the step stops its id being reused

    def __call__(self, step: Step) -> str:
        if id(step) not in self._known:
            parameters = parameters_with_mesh(step, self._spec.mesh.identity)
            code = [step.function.__module__, step.function.__name__, code_version(step.function.__module__)]
            code += [version for name, version in self._spec.own_code if name in parameters]
            inputs = [self(source) for source in step.inputs]
            key = key_of([step.kind, parameters, inputs, code, self._spec.timing])
            self._known[id(step)] = step, f"{step.kind}/{key}"
        return self._known[id(step)][1]

    def with_ancestors(self, steps: Iterable[Step]) -> dict[str, Step]:
        """These steps and all that they depend on, by name, each after its inputs."""
        found: dict[str, Step] = {}

        def visit(step: Step) -> None:
            if self(step) not in found:
                for source in step.inputs:
                    visit(source)
                found[self(step)] = step

        for step in steps:
            visit(step)
        return found
