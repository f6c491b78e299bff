"""What each rank of a sweep's spread case does: read its piece, solve, and store its part."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from hhobench.mesh.mesh import Mesh
from hhobench.runtime import clock
from hhobench.runtime.cores import core_ids, shared_cores
from hhobench.runtime.ranks import from_all, greatest, rank, total, using_ranks
from hhobench.solvers.on_ranks import solve_on
from hhobench.solvers.result import Result
from hhobench.solvers.solver import Solver
from hhobench.solvers.transient.checkpoints import using_checkpoints
from hhobench.store.arrays import Damaged
from hhobench.store.artefacts import read_item, write_artefact
from hhobench.store.by_rank import part_of
from hhobench.store.checkpoints import StoredCheckpoints
from hhobench.store.records import Record
from hhobench.store.store import Store
from hhobench.sweep.messages import Task
from hhobench.sweep.provenance import open_store
from hhobench.sweep.worker.imports import untimed_imports
from hhobench.sweep.worker.memory import tracking_peak_memory

# A rank's clock stops while it loads kernels, but not while it waits for another rank that does. So a first run is
# done again if loading took more than this share of it.
_MOST_LOADING = 0.1


@dataclass
class RankWork:
    task: Task
    threads: int
    pieces: str | None  # the artefact
    whole: Callable[[Store], Mesh]  # for a case that turns out to need one rank

    def _piece(self, store: Store, name: str) -> Mesh | None:
        with clock.paused():
            if (found := read_item(store, name, slice(rank(), rank() + 1))) is None:
                raise Damaged(name)
        return found[0] if found else None

    def __call__(self, world: Any) -> tuple[list[Record], Record, int] | None:
        """On rank 0: the result of each repeat, the facts about the processes, and the bytes stored."""
        spec, size, peak = self.task.spec, 0, 0
        with using_ranks(world), clock.paused():
            store = open_store(self.task.run)

        def keep(solver: Solver, result: Result) -> None:
            nonlocal size, peak
            peak = max(peak, peak_memory())
            if self.task.store_inputs and result.solution is not None and not size:
                with clock.paused():
                    part = part_of(solver, result.solution)
                    store.make_groups(f"artefacts/{spec.by_rank}")
                    size = write_artefact(store, f"{spec.by_rank}/{rank()}", part, {}).size

        def solve() -> Record:
            name, whole = self.pieces, partial(self.whole, store)
            piece = (lambda _: self._piece(store, name)) if name else None
            return solve_on(
                world, spec.case, piece=piece, whole=whole, threads=self.threads, keep=keep
            ).to_dict()

        with (
            using_checkpoints(StoredCheckpoints(store, spec.key)),
            untimed_imports(),
            tracking_peak_memory(False) as peak_memory,
        ):
            start, stopped = clock.now(), perf_counter() - clock.now()
            repeats = [solve()]
            with using_ranks(world):
                loading = (perf_counter() - clock.now() - stopped) / (clock.now() - start)
                is_cold = greatest(loading) > _MOST_LOADING
            if is_cold and repeats[0]["status"] == "converged":
                with clock.paused():  # The task's timeout counts one run.
                    repeats = [solve()]
            while len(repeats) < spec.timing.repeats and repeats[-1]["status"] == "converged":
                repeats.append(solve())
            peak = peak or peak_memory()
        with using_ranks(world):
            places, size = from_all((platform.node(), core_ids())), total(size)
            facts = {"peak_memory": total(peak), "host": ", ".join(dict(places))}
            facts |= {"ranks_per_core": shared_cores(places), "pieces": spec.by_rank}
            return (repeats, facts, size) if rank() == 0 else None
