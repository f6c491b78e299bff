"""What a run would do, found without building a mesh or writing anything."""

from dataclasses import dataclass
from typing import Any

from hhobench.store.records import Label, is_final, read_records
from hhobench.store.store import Store, StoreLike
from hhobench.sweep.cases import Sweep
from hhobench.sweep.graph import outline_name, read_outline
from hhobench.sweep.meshes import estimate_for


@dataclass(frozen=True)
class Expected:
    labels: dict[str, Label]
    state: str  # stored, to run, to retry, or why it cannot run
    memory: int | None = None
    guessed: bool = False  # from the size of a mesh file that has not been read


@dataclass(frozen=True)
class Forecast:
    cases: list[Expected]
    disk: int  # for the artefacts of the cases that are left


def forecast(sweep: Sweep, where: StoreLike) -> Forecast:
    store = Store.if_present(where)
    records = read_records(store, sweep.subjects) if store else {}
    outlines: dict[str, Any] = {}
    disk: dict[Any, int] = {}
    cases = []
    manifest = sweep.manifest
    for index, key in enumerate(manifest.keys):
        labels = {name: manifest.label(name, index) for name in dict.fromkeys(["mesh", *manifest.axes])}
        subject, case = sweep.subjects[key], sweep.subjects[key].case
        if key in sweep.refusals:
            cases.append(Expected(labels, f"not run: {sweep.refusals[key]}"))
        elif is_final(records.get(key)):
            cases.append(Expected(labels, "stored"))
        else:
            name = outline_name(subject)
            if name not in outlines:
                outlines[name] = read_outline(store, name) if store and subject.mesh.path else None
            sizes = estimate_for(subject, outlines[name])
            # Cases that differ only in how they iterate share all their artefacts.
            scheme = (
                case.degree,
                case.coarse_degree,
                case.method,
                case.tau,
                case.stabilisation,
                case.face_space,
            )
            disk[name, case.preset, scheme] = sizes.disk
            guessed = bool(subject.mesh.path) and outlines[name] is None
            state = "to retry" if key in records else "to run"
            cases.append(Expected(labels, state, max(sizes.memory, sizes.step_memory), guessed))
    return Forecast(cases, sum(disk.values()))
