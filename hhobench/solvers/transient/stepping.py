"""One step of a scheme, as a sequence of stages."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hhobench.equations.transient.data import Loads
from hhobench.linalg.vectors import update
from hhobench.runtime.arrays import Floats
from hhobench.solvers.time_schemes import Tableau, TimeScheme
from hhobench.solvers.transient.history import Recorder
from hhobench.solvers.transient.stages import StageSolver


@dataclass
class March:
    """All that the next step needs."""

    steps: int  # taken so far
    # The cell unknowns, and then the integrals over time of the recorder's rates. The scheme steps them all alike.
    state: Floats
    faces: Floats
    previous: Floats  # the state a step before
    # For each of the last two steps, how far each stage took the free faces from the step's start.
    changes: list[list[Floats]] = field(default_factory=list)
    rows: list[Floats] = field(default_factory=list)


def stage_loads(tableau: Tableau, loads_at: Callable[[float], Loads]) -> list[Loads]:
    """``loads_at`` takes a share of the step."""
    *others, last = map(loads_at, tableau.nodes)
    if all(each is last for each in others):
        return [last] * len(tableau.matrix)

    def combined(weights: Floats, part: int) -> Floats:
        return last[part] + sum(
            w * (each[part] - last[part]) for w, each in zip(weights, others, strict=False)
        )

    return [
        *(Loads(combined(weights, 0), combined(weights, 1)) for weights in tableau.data_weights[:-1]),
        last,
    ]


def _predicted(march: March, stage: int, start: Floats, latest: Floats) -> Floats:
    """A stage is predicted from the same stage of earlier steps, since only those lie on one smooth curve."""
    if not march.changes:
        return latest.copy()
    guess = start + march.changes[-1][stage]
    if len(march.changes) > 1:
        update(guess, 1.0, march.changes[-1][stage])
        update(guess, -1.0, march.changes[-2][stage])
    return guess


def take_step(
    march: March,
    scheme: TimeScheme,
    shift: float,
    loads_at: Callable[[float], Loads],
    solve: StageSolver,
    recorder: Recorder,
) -> tuple[int | None, Floats]:
    """Advances the ``march``. Returns the most iterations of a stage, and the rates at the step's end."""
    tableau, base, n_rates = scheme.later if march.steps else scheme.first, march.state, recorder.n_rates
    if march.steps and scheme.momentum:
        base = base - march.previous
        update(base, 1.0, march.state, keep=scheme.momentum)
    start = latest = march.faces[: solve.n_free]
    increments: list[Floats] = []
    changes, counts = [], []
    for index, (row, loads) in enumerate(zip(tableau.matrix, stage_loads(tableau, loads_at), strict=True)):
        history, state = base.copy() if increments else base, np.empty_like(base)
        for entry, increment in zip(row, increments, strict=False):
            update(history, entry / tableau.gamma, increment)
        old, new = (each[:-n_rates].reshape(loads.cells.shape) for each in (history, state))
        stage = solve(old, loads, start, _predicted(march, index, start, latest), new)
        rates, latest = recorder.rates(stage.supply, stage.outflows), stage.faces[: solve.n_free]
        state[-n_rates:] = history[-n_rates:] + rates / shift
        increments += [state - history] if index < len(tableau.matrix) - 1 else []
        changes.append(stage.change)
        counts += [] if stage.iterations is None else [stage.iterations]
    if march.steps:  # The first step also takes in any jump between the initial value and the boundary's.
        march.changes = [*march.changes[-1:], changes]
    march.steps, march.previous, march.state, march.faces = march.steps + 1, march.state, state, stage.faces
    return max(counts, default=None), rates
