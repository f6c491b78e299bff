"""Pictures of the hierarchies that a sweep used."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from hhobench.errors import InputError
from hhobench.parameters import EXPRESSION_PARAMETERS, PARAMETERS, Case
from hhobench.report.cases.rows import Row, describe, grouped, varied
from hhobench.report.pictures.mesh_plot import plot_hierarchy
from hhobench.store.arrays import Damaged
from hhobench.store.artefacts import read_artefact, read_marker
from hhobench.store.meshes import fetched
from hhobench.store.records import Record, read_record
from hhobench.store.store import Store

_MOST_PICTURES, _MOST_CELLS = 12, 300_000
_COEFFICIENTS = [name for name in EXPRESSION_PARAMETERS if not PARAMETERS[name].vector]  # and not the data


class Picture(NamedTuple):
    title: str
    figure: Figure | None
    excuse: str = ""  # why there is no figure
    rows: Sequence[Row] = ()  # the cases with this kind of hierarchy


def _stored(store: Store, record: Record) -> list[Any] | None:
    """The mesh, its geometry and its hierarchy, found through the inputs of the last level's operator."""
    operator = read_marker(store, record["operators"][-1])
    geometry = operator and read_marker(store, operator["about"]["inputs"][0])
    if not (operator and geometry):
        return None
    try:
        names = geometry["about"]["inputs"][:1] + operator["about"]["inputs"][:2]
        found = [read_artefact(store, name) for name in names]
    except (Damaged, TypeError, KeyError):  # The hierarchy is then built again, or not drawn.
        return None
    return [stored.value for stored in found if stored] if all(found) else None


def _rebuilt(store: Store, record: Record, row: Row) -> list[Any]:
    """The mesh, its geometry and its hierarchy, computed again from the case."""
    from hhobench.solvers.steps import Step, outline_step

    case, built = record["case"], dict[str, Any]()
    # A record holds only a hash of the user's arrays, and a report does not run the code that a store names.
    if case.get("fields") or '"array-' in json.dumps(case) or ":" in str(case.get("agglomeration")):
        raise InputError("it is no longer in the store, and depends on the pipeline's own arrays or code")

    if case.get("refinements"):
        raise InputError("it is no longer in the store, and its mesh would take every round to make again")

    def build(step: Step) -> Any:
        if step.kind not in built:
            built[step.kind] = step.function(*map(build, step.inputs), **step.parameters)
        return built[step.kind]

    with ExitStack() as stack:
        if not row.generated:
            case = case | {"mesh": stack.enter_context(fetched(store, case["mesh"], str(row.label("mesh"))))}
        build(outline_step(Case(**case)))
    return [built[kind] for kind in ("mesh", "geometry", "hierarchy")]


def _figure(store: Store, row: Row, current: bool) -> Figure:
    record = read_record(store, row.values["key"])
    if row.number("cells") > _MOST_CELLS:
        raise InputError(f"it has over {_MOST_CELLS:,} cells. 'hhobench mesh --plot' draws it")
    if record is None or "operators" not in record:
        raise InputError("the store does not say how it was built")
    if record["cells"][-1] == record["cells"][0]:
        raise InputError("all its levels lie on the finest mesh")
    parts = _stored(store, record) or (_rebuilt(store, record, row) if current else None)
    if parts is None:
        raise InputError("it is no longer in the store, and the installed code may build another")
    mesh, finest, hierarchy = parts
    coarse = [cells for cells in record["cells"] if cells < record["cells"][0]]
    labels = hierarchy.agglomerates(finest)[: len(coarse)]
    if [each.max() + 1 for each in labels] != coarse:
        raise InputError("it is no longer in the store, and building it again gave other levels")
    return plot_hierarchy(mesh, labels)


def hierarchy_pictures(store: Store, rows: Sequence[Row], current: bool) -> Iterator[Picture]:
    """For each family or file, agglomeration and coefficient: the deepest hierarchy of the smallest mesh."""

    def kind(row: Row) -> tuple[Any, ...]:
        source = row.family if row.generated else row.label("mesh")
        return source, row.values.get("used_agglomeration"), row.key(_COEFFICIENTS)

    multilevel = (row for row in rows if row.number("used_levels") > 1 and not row.number("used_ranks") > 1)
    same_kind = grouped((row for row in multilevel if kind(row)[1] != "algebraic"), kind)
    kinds = same_kind.values()
    chosen = [min(same, key=lambda row: (row.number("cells"), -row.number("used_levels"))) for same in kinds]
    # Every family gets one picture before any gets a second.
    turns = {
        row: at for same in grouped(chosen, lambda row: row.family).values() for at, row in enumerate(same)
    }
    shown = sorted(chosen, key=turns.__getitem__)[:_MOST_PICTURES]
    names = [
        "mesh",
        "agglomeration",
        *(n for n in varied([row.given for row in chosen]) if n in _COEFFICIENTS),
    ]
    for row in (row for row in chosen if row in shown):
        title = describe(
            row.given | {"agglomeration": row.values.get("used_agglomeration", "default")}, names
        )
        try:
            yield Picture(title, _figure(store, row, current), rows=same_kind[kind(row)])
        except InputError as error:
            yield Picture(title, None, f"Not drawn: {str(error).rstrip('.')}.", same_kind[kind(row)])
    if left := len(chosen) - len(shown):
        yield Picture(f"{left:,} more", None, "'hhobench mesh --plot' draws any hierarchy.")
