"""The dry run: what a run would do, found without building a mesh or writing anything."""

from dataclasses import dataclass
from typing import Any

from hhobench.store.records import Label, is_final, read_records
from hhobench.store.store import Store, StoreLike
from hhobench.sweep.config.cases import Sweep
from hhobench.sweep.driver.planning import estimate_for, outline_name, read_outline


@dataclass(frozen=True)
class CaseForecast:
    labels: dict[str, Label]
    state: str  # "stored", "to run", "to retry" or "not run: REASON"
    memory: int | None = None
    guessed: bool = False  # whether the memory comes from the size of an unread mesh file


@dataclass(frozen=True)
class Forecast:
    cases: list[CaseForecast]
    disk: int  # for the artefacts of the cases that are left


def forecast(sweep: Sweep, where: StoreLike) -> Forecast:
    store = Store.if_present(where)
    records = read_records(store, sweep.specs) if store else {}
    outlines: dict[str, Any] = {}
    disk: dict[Any, int] = {}
    cases = []
    manifest = sweep.manifest
    for index, key in enumerate(manifest.keys):
        labels = {name: manifest.label(name, index) for name in dict.fromkeys(["mesh", *manifest.axes])}
        spec, case = sweep.specs[key], sweep.specs[key].case
        if key in sweep.invalid:
            cases.append(CaseForecast(labels, f"not run: {sweep.invalid[key]}"))
        elif is_final(records.get(key)):
            cases.append(CaseForecast(labels, "stored"))
        else:
            name = outline_name(spec)
            if name not in outlines:
                outlines[name] = read_outline(store, name) if store and spec.mesh.path else None
            sizes = estimate_for(spec, outlines[name])
            # Cases that differ only in how they iterate share all their artefacts, so count those once.
            scheme = case.method, case.tau, case.stabilisation, case.face_space
            disk[name, case.preset, case.degree, case.coarse_degree, scheme] = sizes.disk
            guessed = bool(spec.mesh.path) and outlines[name] is None
            state = "to retry" if key in records else "to run"
            cases.append(CaseForecast(labels, state, max(sizes.memory, sizes.step_memory), guessed))
    return Forecast(cases, sum(disk.values()))
