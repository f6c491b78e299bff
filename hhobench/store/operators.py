"""Finding a stored operator by its case's parameters, and loading it as a SciPy array."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hhobench.errors import InputError
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.mesh.generators.part_names import family_identity
from hhobench.mesh.spec import parse_family
from hhobench.parameters import check_value, with_solver_named
from hhobench.problem.field_files import load_fields
from hhobench.store.arrays import Damaged
from hhobench.store.artefacts import read_artefact, read_marker
from hhobench.store.by_rank import summed_matrix
from hhobench.store.keys import code_version, digest
from hhobench.store.meshes import file_identity
from hhobench.store.records import Record, read_manifests, read_records
from hhobench.store.results import warn_unless_current
from hhobench.store.store import Store, StoreLike
from hhobench.store.user_arrays import array_identity, private_copy
from hhobench.store.user_solutions import with_storable_solutions

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _solved_on(store: Store, mesh: str) -> Iterator[tuple[Any, Record]]:
    """Yield the manifest and record of each solved case on this mesh, from each pipeline's last run."""
    family = parse_family(mesh)
    identity = (
        family_identity(family) if family else file_identity(Path(mesh)) if Path(mesh).is_file() else None
    )
    for manifest in {manifest.name: manifest for manifest in read_manifests(store)}.values():
        records = read_records(store, manifest.keys)
        for index, key in enumerate(manifest.keys):
            record = records.get(key, {})
            if ("operators" in record or "pieces" in record) and (
                record["case"]["mesh"] == identity if identity else manifest.label("mesh", index) == mesh
            ):
                yield manifest, record


def _given(record: Record) -> dict[str, Any]:
    return {"ranks": 1, **record["case"]}  # Earlier releases had no ranks.


def _parameters(record: Record) -> dict[str, Any]:
    return {**_given(record), **record["settings"]}


def _as_recorded(name: str, value: Any) -> Any:
    """A parameter's value as a case's record has it, where an array is named by its hash."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.generic) or (name == "diffusion" and np.shape(item) in ((2, 2), (3, 3))):
            return item.tolist()
        return array_identity(private_copy(item) if isinstance(item, np.ndarray) else item)

    value = with_storable_solutions(name, value)
    checked = load_fields(value) if name == "fields" else check_value(name, value)
    checked = with_solver_named({name: checked})[name]
    try:
        return json.loads(json.dumps(checked, default=plain))
    except TypeError:
        raise InputError(f"No pipeline can give {name} the value {value!r}.") from None


def _artefacts(record: Record, level: int) -> tuple[str, ...]:
    if "pieces" in record:
        return tuple(f"{record['pieces']}/{rank}" for rank in range(record["ranks"]))
    return (record["operators"][level - 1],)


def _content(store: Store, name: str, level: int) -> str:
    """The matrix's checksums. Different keys often hold the same matrix, as when only `repeats` differs."""
    if (marker := read_marker(store, name)) is None:
        return name
    parts = "matrix", "matrices", f"levels.{level - 1}."
    return digest({at: layout for at, layout in marker["arrays"].items() if at.startswith(parts)})


def _matrix(store: Store, record: Record, level: int) -> "csr_array | None":
    names = _artefacts(record, level)
    if "pieces" in record:
        return summed_matrix(store, names, level)
    if (stored := read_artefact(store, names[0])) is None:
        return None
    if isinstance(stored.value, AlgebraicLevels):
        return stored.value.matrices[level - 2].to_scipy()
    return stored.value.system.to_scipy()


def load_operator(
    store: StoreLike, mesh: str | os.PathLike[str], degree: int, level: int = 1, **parameters: Any
) -> "csr_array":
    """The matrix of a level of a solved case. Level 1 is the finest.

    ``mesh`` is a family, the path of a file, or a file's name as written in the pipeline. If the cases with
    this mesh and degree have different matrices, give further ``parameters`` to choose one.
    """
    opened, mesh = Store(store), os.fspath(mesh)
    wanted = {name: _as_recorded(name, value) for name, value in {"degree": degree, **parameters}.items()}
    what = f"level {level!r} of {mesh} with {', '.join(f'{name} = {at!r}' for name, at in wanted.items())}"
    found = [
        (manifest, record)
        for manifest, record in _solved_on(opened, mesh)
        if level in range(1, len(record["dofs"]) + 1)
        and all(at in (_given(record).get(name), record["settings"].get(name)) for name, at in wanted.items())
    ]
    # Prefer the results of the installed code, but accept those of any version.
    found = [entry for entry in found if entry[0].version == code_version()] or found
    found = [entry for entry in found if not entry[0].replaced_by] or found
    if not found:
        raise InputError(f"No solved case in {opened.location} has {what}.")
    # Ranks number the unknowns in their own way.
    found = [entry for entry in found if "operators" in entry[1]] or found
    users = {_artefacts(record, int(level)): record for _, record in found}
    if len({tuple(_content(opened, name, int(level)) for name in names) for names in users}) > 1:
        cases = [_parameters(record) for record in users.values()]
        differing = [name for name in cases[0] if any(case.get(name) != cases[0][name] for case in cases)]
        raise InputError(f"Several matrices are {what}. Choose by {' or '.join(differing) or 'a new run'}.")
    warn_unless_current(found[0][0])
    try:
        matrix = _matrix(opened, found[0][1], int(level))
    except Damaged as damage:
        raise InputError(
            f"The operator for {what} is damaged ({damage}). hhobench.setup builds it."
        ) from None
    if matrix is None:
        raise InputError(f"The operator for {what} was pruned from the store. hhobench.setup builds it.")
    return matrix
