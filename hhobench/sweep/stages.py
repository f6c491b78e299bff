"""From a sweep's pending cases to goals: outlines first, and then the cases themselves."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from hhobench.errors import NotApplicable
from hhobench.parameters import check_combination
from hhobench.store.meshes import upload
from hhobench.sweep.graph import Goal, by_outline, case_goal, in_sharing_order, outline_goal, read_outline
from hhobench.sweep.jobs import Capacity, Receipt
from hhobench.sweep.ledger import Ledger
from hhobench.sweep.meshes import estimate_for
from hhobench.sweep.tasks import misfit

# Builds outlines, and gives the receipt of each by its name.
BuildOutlines = Callable[[list[Goal]], dict[str, Receipt]]


def _settle_misfits(ledger: Ledger, capacities: list[Capacity]) -> None:
    """Before any mesh is built, since a family's sizes are known."""
    for subject in list(ledger.pending.values()):
        sizes = estimate_for(subject)
        memory = 0 if subject.mesh.path else max(sizes.memory, sizes.step_memory)
        if refusal := misfit(memory, subject.timing.threads, capacities):
            ledger.settle(subject, refusal, final=False)


def _check_dimensions(ledger: Ledger, outlines: Iterable[tuple[Any, list[Any]]]) -> None:
    """The mistakes that show only once the mesh files are read."""
    refusals = dict(ledger.sweep.refusals)
    for outline, subjects in outlines:
        for subject in subjects if outline else ():
            try:
                check_combination(subject.case, outline.dimension)
            except NotApplicable as error:
                refusals[subject.key] = str(error)
    ledger.sweep.check_for_mistakes(refusals)


def plan_cases(ledger: Ledger, capacities: list[Capacity], build: BuildOutlines) -> list[Goal]:
    """The goals of the pending cases that can run. The others are settled, unless their worker was lost."""
    store = ledger.store
    _settle_misfits(ledger, capacities)
    for mesh in {subject.mesh for subject in ledger.pending.values() if subject.mesh.path}:
        upload(store, Path(mesh.path), mesh.identity)
    groups = by_outline(ledger.pending.values())
    outlines = {name: read_outline(store, name) for name in groups}
    most = max(capacity.memory for capacity in capacities)
    receipts = build([outline_goal(groups[name][0], most) for name in groups if outlines[name] is None])
    outlines |= {name: read_outline(store, name) for name in receipts}
    _check_dimensions(ledger, ((outlines[name], groups[name]) for name in groups))
    goals = []
    for name, subjects in groups.items():
        for subject in subjects:
            if outlines[name] is None:
                if receipts[name].outcome in ("failed", "not_run"):
                    ledger.settle(subject, receipts[name])
                continue
            try:
                goal = case_goal(subject, name, outlines[name])
            except Exception as error:  # Whatever is wrong with one case must not end the others.
                outcome: Any = "not_run" if isinstance(error, NotApplicable) else "failed"
                ledger.settle(subject, Receipt(outcome, str(error)))
                continue
            if refusal := misfit(max(goal.memory, goal.step_memory), subject.timing.threads, capacities):
                ledger.settle(subject, refusal, final=False)
            else:
                goals.append(goal)
    return in_sharing_order(goals)
