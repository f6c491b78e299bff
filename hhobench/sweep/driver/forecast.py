"""The dry run: what a run would do, found without building a mesh or writing anything."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from hhobench.store.records import is_final, read_records
from hhobench.store.store import Store, StoreLike
from hhobench.sweep.config.cases import DATA, TUNING, Sweep
from hhobench.sweep.driver.planning import estimate_for, outline_name, read_outline
from hhobench.sweep.messages import CaseSpec

_NOT_IN_SIZES = (*DATA, *TUNING, "levels", "cycle")
# Cases that differ only in how they iterate share all their artefacts.
_NOT_IN_ARTEFACTS = (*TUNING, "levels", "cycle", "smoother", "relaxation", "precision", "krylov", "solver")
_OUTLINES_TRIED = 50  # for each mesh file, in search of its size


class CaseForecast(NamedTuple):
    state: str  # "stored", "to run", "to retry" or "not run: REASON"
    memory: int = 0
    guessed: bool = False  # whether the memory is for a mesh that has not been read, or refined


@dataclass(frozen=True)
class Forecast:
    cases: dict[str, CaseForecast]  # by key
    disk: int  # for the artefacts of the cases that are left


def forecast(sweep: Sweep, where: StoreLike) -> Forecast:
    store = Store.if_present(where)
    records = read_records(store, sweep.specs) if store else {}
    outlines: dict[str, Any] = {}  # by mesh file, or by case if it refines its mesh
    tried: Counter[str] = Counter()

    def estimate(spec: CaseSpec) -> tuple[CaseForecast, int]:
        is_unknown = bool(spec.mesh.path or spec.case.refinements)
        mesh = spec.key if spec.case.refinements else spec.mesh.identity
        if store and is_unknown and not outlines.get(mesh) and tried[mesh] < _OUTLINES_TRIED:
            outlines[mesh] = read_outline(store, outline_name(spec))
            tried[mesh] += 1
        sizes, guessed = (
            estimate_for(spec, outlines.get(mesh)),
            is_unknown and not outlines.get(mesh),
        )
        return CaseForecast("to run", max(sizes.memory, sizes.step_memory), guessed), sizes.disk

    cases: dict[str, CaseForecast] = {}
    disk: dict[Any, int] = {}
    estimates: dict[Hashable, tuple[CaseForecast, int]] = {}
    for grid in sweep.grids:
        classes = grid.classes(_NOT_IN_SIZES), grid.classes(_NOT_IN_ARTEFACTS)
        has_ranks = "ranks" in grid.block.names
        for key, point, alike, sharing in zip(grid.keys, grid.points, *classes, strict=True):
            if key in sweep.invalid:
                cases[key] = CaseForecast(f"not run: {sweep.invalid[key]}")
            elif is_final(records.get(key)):
                cases[key] = CaseForecast("stored")
            elif key not in cases:
                if alike not in estimates:
                    estimates[alike] = estimate(sweep.specs[key])
                case, size = estimates[alike]
                cases[key] = case._replace(state="to retry") if key in records else case
                owner = point if has_ranks and sweep.specs[key].is_spread else sharing
                disk[owner] = max(size, disk.get(owner, 0))
    # Each block has its own choices, so those that blocks share are found by their identities.
    shared = {frozenset(each.identity for each in choices) - {""}: size for choices, size in disk.items()}
    return Forecast(cases, sum(shared.values()))
