"""Keeping a store's artefacts within a disk budget during a run."""

from collections import Counter
from collections.abc import Collection, Iterable

from hhobench.store.artefacts import NEVER_PRUNED, inventory, remove_artefact
from hhobench.store.store import Store

_MARGIN = 1.25  # Estimates are up to an eighth too low on Voronoi meshes.


class DiskBudget:
    """Reserves space for a case before it starts, by removing artefacts that no submitted case uses."""

    def __init__(self, store: Store, limit: int | None) -> None:
        self._store, self._limit = store, limit
        self._sizes = {} if limit is None else inventory(store)  # oldest first
        self._reserved: dict[str, float] = {}  # for artefacts that are being built
        self._in_use: Counter[str] = Counter()  # how many submitted cases need each artefact
        self._needed_later: Counter[str] = Counter()  # and how many cases that are still waiting

    def expect(self, names: Iterable[str]) -> None:
        """Note that later cases need these artefacts, so that others are removed first."""
        self._needed_later.update(names)

    def _size(self, name: str) -> float:
        return max(self._sizes.get(name, 0), self._reserved.get(name, 0))

    def reserve(self, names: Collection[str], estimate: int) -> list[str] | None:
        """Free space for artefacts of ``estimate`` bytes in all. Returns those removed, or None if it cannot."""
        if self._limit is None:
            return []
        estimate = int(_MARGIN * estimate)
        new = [name for name in names if not self._size(name)]
        needed = max(estimate - sum(map(self._size, names)), estimate / len(names)) if new else 0
        excess = sum(map(self._size, self._sizes | self._reserved)) + needed - self._limit
        removed = []
        if excess > 0:
            for name in sorted(self._sizes, key=lambda name: self._needed_later[name] > 0):
                if excess > 0 and not self._in_use[name] and name not in names:
                    excess -= self._sizes[name]
                    removed.append(name)
        if excess > 0 and new:
            return None
        for name in removed:
            remove_artefact(self._store, name)
            del self._sizes[name]
        self._reserved |= {name: needed / len(new) for name in new}
        return removed

    def begin(self, names: Collection[str]) -> None:
        self._in_use.update(list(names))
        self._needed_later.subtract(list(names))

    def written(self, name: str, size: int) -> None:
        if name.partition("/")[0] not in NEVER_PRUNED:
            self._sizes[name] = size

    def end(self, names: Collection[str]) -> None:
        self._in_use.subtract(list(names))
        for name in names:
            self._reserved.pop(name, None)
