"""Deciding what to compute, in two stages: a case's outline comes first, as it fixes the number of levels."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hhobench.errors import InputError, NotApplicable
from hhobench.mesh.spec import parse_family
from hhobench.multigrid.outline import Outline, family_outline, share_of
from hhobench.parameters import check_combination
from hhobench.runtime.launch import IDLE_RANK
from hhobench.solvers.checks import check_on_mesh
from hhobench.solvers.estimates import Estimate, refined_outline
from hhobench.solvers.partition import partition_of
from hhobench.solvers.steps import Step, estimate, plan
from hhobench.store.artefacts import read_if_sound
from hhobench.store.meshes import upload
from hhobench.store.store import Store
from hhobench.sweep.messages import CaseSpec, TaskResult
from hhobench.sweep.transport import upload_arrays
from hhobench.sweep.worker.naming import ArtefactNames, first_step
from hhobench.sweep.worker.resources import Resources, check_fit

if TYPE_CHECKING:  # It imports xarray, which a dry run does not need.
    from hhobench.sweep.driver.state import SweepState

_BYTES_PER_CELL = 45  # in a text file of triangles; used to guess the size of a mesh that has not been read


@dataclass(frozen=True)
class Target:
    """An outline to build or a case to solve, with the artefacts that it depends on."""

    spec: CaseSpec
    outline: str  # the name of the case's outline
    artefacts: dict[str, tuple[str, ...]]  # each artefact that it depends on, with that artefact's inputs
    reads: tuple[str, ...] | None  # the inputs of the solve; None if the target is the outline
    memory: int  # the estimated peak of its last task
    step_memory: int  # the estimated peak of any earlier task
    disk: int


def outline_name(spec: CaseSpec) -> str:
    return ArtefactNames(spec)(first_step(spec))


def read_outline(store: Store, name: str) -> Any:
    stored = read_if_sound(store, name)
    return stored and stored.value


def _guessed_outline(spec: CaseSpec) -> Outline:
    if not spec.mesh.path and (family := parse_family(spec.mesh.identity)):
        return refined_outline(spec.case, family_outline(family))
    cells = spec.mesh.size // _BYTES_PER_CELL + 1
    return refined_outline(spec.case, Outline(2, (cells,), (2 * cells,)))


def estimate_for(spec: CaseSpec, outline: Any = None, node_cores: int | None = None) -> Estimate:
    """The memory and disk of a case: from its outline, or else from its family or the size of its file.

    With a launcher, the memory is that of the ranks that fit on a machine of ``node_cores``.
    """
    case, outline = spec.case, outline or _guessed_outline(spec)
    whole = estimate(case, outline)
    if not spec.is_spread:
        return replace(whole, memory=whole.memory + _other_processes(spec))
    here = min(case.ranks, max(1, node_cores // (spec.timing.threads or 1))) if node_cores else case.ranks
    each, before = estimate(case, share_of(outline, case.ranks)), 2 * IDLE_RANK
    if partition_of(case).pieces:
        before = estimate(replace(case, degree=0, coarse_degree=None), outline).step_memory
    return Estimate(IDLE_RANK + here * max(each.memory, each.step_memory), before, whole.disk)


def _other_processes(spec: CaseSpec) -> int:
    """The memory of a peer's ranks, besides their shares of the system."""
    return (spec.processes - 1) * IDLE_RANK


def _artefacts(names: ArtefactNames, steps: Iterable[Step]) -> dict[str, tuple[str, ...]]:
    return {name: tuple(map(names, step.inputs)) for name, step in names.with_ancestors(steps).items()}


def _outline_target(spec: CaseSpec, max_memory: int) -> Target:
    names, step = ArtefactNames(spec), first_step(spec)
    # The estimate may be a guess from a file's size, so cap it and let the task try.
    memory = min(estimate_for(spec).step_memory, max_memory)
    disk = estimate_for(replace(spec, case=replace(spec.case, degree=0, coarse_degree=None))).disk
    return Target(spec, names(step), _artefacts(names, [step]), None, memory, memory, disk)


def _solve_target(spec: CaseSpec, name: str, outline: Any, node_cores: int | None) -> Target:
    names, sizes = ArtefactNames(spec), estimate_for(spec, outline, node_cores)
    if spec.is_spread:
        check_on_mesh(spec.case, outline.dimension)
        inputs, memory = tuple(filter(None, [partition_of(spec.case).pieces])), sizes.memory
    else:
        planned = plan(spec.case, lambda _: outline)
        inputs, memory = planned.inputs, planned.memory + _other_processes(spec)
    artefacts = _artefacts(names, inputs) | ({spec.by_rank: ()} if spec.is_spread else {})
    return Target(spec, name, artefacts, tuple(map(names, inputs)), memory, sizes.step_memory, sizes.disk)


def _sort_by_shared_inputs(targets: list[Target]) -> list[Target]:
    """Group cases by mesh, then by finest operator, then by transfers, so that cached artefacts are reused."""
    ranks: dict[str, int] = {}

    def rank(target: Target) -> list[int]:
        reads = target.reads or ()
        finest = [next((n for n in reads if n.startswith(kind)), "") for kind in ("operator/", "transfer/")]
        return [ranks.setdefault(name, len(ranks)) for name in (target.spec.mesh.identity, *finest, *reads)]

    return sorted(targets, key=rank)


def plan_solves(
    state: "SweepState",
    capacities: Collection[Resources],
    compute: Callable[[list[Target]], Iterable[tuple[Target, TaskResult]]],
) -> list[Target]:
    """Build the missing outlines with ``compute``, and return a target for each pending case that can run.

    The other cases are recorded as failed or not run, but stay pending if their outline's task was lost.
    """

    def fits(spec: CaseSpec, memory: int) -> bool:
        if too_large := check_fit(memory, spec.timing.threads, capacities):
            state.record(spec, too_large, final=False)
        return too_large is None

    node_cores = max(capacity.cores for capacity in capacities) if state.sweep.pipeline.launcher else None
    groups: dict[str, list[CaseSpec]] = {}  # by the name of their outline
    for spec in list(state.pending.values()):
        # A family's size is known, so a case that is too large can fail before its mesh is built.
        sizes = estimate_for(spec, None, node_cores)
        if fits(spec, 0 if spec.mesh.path else max(sizes.memory, sizes.step_memory)):
            try:
                groups.setdefault(outline_name(spec), []).append(spec)
            except InputError as error:  # A large block was not checked with every value of its constants.
                state.record(spec, TaskResult("failed", str(error)))
    for mesh in {spec.mesh for spec in state.pending.values() if spec.mesh.path}:
        upload(state.store, Path(mesh.path), mesh.identity)
    upload_arrays(state.store, state.pending.values())

    outlines = {name: read_outline(state.store, name) for name in groups}
    max_memory = max(capacity.memory for capacity in capacities)
    missing = [_outline_target(groups[name][0], max_memory) for name in groups if outlines[name] is None]
    results = {target.outline: result for target, result in compute(missing)}
    outlines |= {name: read_outline(state.store, name) for name in results}
    cases = [(spec, name, outlines[name]) for name in groups for spec in groups[name]]

    # Only now is the dimension of each mesh file known, so check the pipeline's values again.
    invalid = dict(state.sweep.invalid)
    for spec, _, outline in cases:
        try:
            check_combination(spec.case, outline and outline.dimension)
        except NotApplicable as error:
            invalid[spec.key] = error
    state.sweep.reject_unusable_values(invalid)

    targets = []
    for spec, name, outline in cases:
        if outline is None:
            if results[name].status in ("failed", "not_run"):
                state.record(spec, results[name])
            continue
        try:
            target = _solve_target(spec, name, outline, node_cores)
        except NotApplicable as error:
            state.record(spec, TaskResult("not_run", str(error)))
        except Exception as error:  # A fault in one case must not stop the others.
            state.record(spec, TaskResult("failed", str(error)))
        else:
            if fits(spec, max(target.memory, target.step_memory)):
                targets.append(target)
    return _sort_by_shared_inputs(targets)
