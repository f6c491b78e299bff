"""Holding a store's artefacts to a disk budget."""

from collections import Counter
from collections.abc import Collection, Iterable

from hhobench.store.artefacts import inventory, remove_artefact
from hhobench.store.store import Store


class Budget:
    """Room is set aside before a case starts, by removing artefacts that no running case uses."""

    def __init__(self, store: Store, limit: int | None) -> None:
        self._store = store
        self._limit = limit
        self._sizes = {} if limit is None else inventory(store)  # least recently used first
        self._promised: dict[str, float] = {}
        self._users: Counter[str] = Counter()

    def _used(self) -> float:
        beyond = (max(0, size - self._sizes.get(name, 0)) for name, size in self._promised.items())
        return sum(self._sizes.values()) + sum(beyond)

    def missing(self, names: Collection[str], estimate: int) -> float:
        """The bytes still to be written, of the ``estimate`` for all these artefacts."""
        known = [max(self._sizes.get(name, 0), self._promised.get(name, 0)) for name in names]
        return 0 if all(known) else max(estimate - sum(known), estimate / len(names))

    def make_room(self, size: float, spare: Collection[str] = ()) -> tuple[bool, list[str]]:
        """Whether ``size`` more bytes fit, and what was removed for them."""
        if self._limit is None:
            return True, []
        excess = self._used() + size - self._limit
        removed = []
        for name in self._sizes if excess > 0 else ():
            if excess > 0 and not self._users[name] and name not in spare:
                excess -= self._sizes[name]
                removed.append(name)
        for name in removed:
            remove_artefact(self._store, name)
            del self._sizes[name]
        return excess <= 0, removed

    def hold(self, names: Collection[str], size: float) -> None:
        if self._limit is not None:
            new = [name for name in names if name not in self._sizes and name not in self._promised]
            self._promised |= {name: size / len(new) for name in new}
            self._users.update(names)

    def written(self, name: str, size: int) -> None:
        if self._limit is not None:
            self._sizes[name] = max(size, 1)

    def release(self, names: Iterable[str]) -> None:
        for name in names if self._limit is not None else ():
            self._users[name] -= 1
            self._promised.pop(name, None)
            if name in self._sizes:
                self._sizes[name] = self._sizes.pop(name)
