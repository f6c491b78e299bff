"""Taking a case to a worker. Its arrays and solutions go through the store, and a task carries only their names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from hhobench.errors import InputError
from hhobench.solvers.peers.plugins import version_of
from hhobench.store.artefacts import read_if_sound, write_artefact
from hhobench.store.store import Store
from hhobench.store.user_arrays import array_identity, remembered, swapped
from hhobench.store.user_solutions import NAMED_BY_CONTENT
from hhobench.sweep.messages import CaseSpec, Task

_version_here = cache(version_of)
_fetched: dict[str, Any] = {}  # the arrays of this process's last task, by identity


@dataclass(frozen=True)
class StoredArray:
    identity: str


def _swap_in_case(spec: CaseSpec, kind: type | tuple[type, ...], swap: Callable[[Any], Any]) -> CaseSpec:
    if not spec.with_arrays:
        return spec
    values = {name: swapped(getattr(spec.case, name), kind, swap) for name in spec.with_arrays}
    return replace(spec, case=replace(spec.case, **values))


def upload_arrays(store: Store, specs: Iterable[CaseSpec]) -> None:
    """Copy the cases' arrays into the store, unless undamaged copies are there."""
    arrays: dict[str, Any] = {}
    for spec in specs:
        _swap_in_case(spec, NAMED_BY_CONTENT, lambda array: arrays.setdefault(array_identity(array), array))
    for identity, array in arrays.items():
        if read_if_sound(store, f"file/{identity}") is None:
            write_artefact(store, f"file/{identity}", array, {})


def for_sending(spec: CaseSpec) -> CaseSpec:
    return _swap_in_case(spec, NAMED_BY_CONTENT, lambda array: StoredArray(array_identity(array)))


def received(task: Task, store: Store) -> Task:
    """The task with its arrays. Raises if the user's own code is not the same here as where the run started."""
    for name, version in task.spec.own_code:
        reference = getattr(task.spec.case, name)
        if _version_here(reference, name) != version:
            raise InputError(
                f"The code of {name} {reference!r} on the worker is not that with which the run was started. "
                "Install the same in both places, and leave it unchanged during a run."
            )
    earlier = _fetched.copy()
    _fetched.clear()

    def fetch(array: StoredArray) -> Any:
        if array.identity not in earlier:
            if (stored := read_if_sound(store, f"file/{array.identity}")) is None:
                raise InputError(
                    "The store's copy of an array or a solution is missing or damaged. The next run renews it."
                )
            earlier[array.identity] = remembered(stored.value, array.identity)
        return _fetched.setdefault(array.identity, earlier[array.identity])

    return replace(task, spec=_swap_in_case(task.spec, StoredArray, fetch))
