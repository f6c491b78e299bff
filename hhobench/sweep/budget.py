"""Holding a store's artefacts to a disk budget."""

from collections import Counter
from collections.abc import Collection

from hhobench.store.artefacts import NEVER_PRUNED, inventory, remove_artefact
from hhobench.store.store import Store

_MARGIN = 1.25  # Estimates fall short by up to an eighth on Voronoi meshes.


class Budget:
    """Room is set aside before a case starts, by removing artefacts that no running case uses."""

    def __init__(self, store: Store, limit: int) -> None:
        self._store, self._limit = store, limit
        self._sizes = inventory(store)  # oldest first
        self._promised: dict[str, float] = {}  # to artefacts that are being built
        self._running: Counter[str] = Counter()
        self._waiting: Counter[str] = Counter()

    def expect(self, names: Collection[str]) -> None:
        """Later cases will need these artefacts, so others should go first."""
        self._waiting.update(list(names))

    def _size(self, name: str) -> float:
        return max(self._sizes.get(name, 0), self._promised.get(name, 0))

    def reserve(self, names: Collection[str], estimate: int) -> list[str] | None:
        """Make room for artefacts that take ``estimate`` in all. Returns those removed, or None if none fit."""
        estimate = int(_MARGIN * estimate)
        new = [name for name in names if not self._size(name)]
        needed = max(estimate - sum(map(self._size, names)), estimate / len(names)) if new else 0
        excess = sum(map(self._size, self._sizes | self._promised)) + needed - self._limit
        removed = []
        if excess > 0:
            for name in sorted(self._sizes, key=lambda name: self._waiting[name] > 0):
                if excess > 0 and not self._running[name] and name not in names:
                    excess -= self._sizes[name]
                    removed.append(name)
        if excess > 0 and new:
            return None
        for name in removed:
            remove_artefact(self._store, name)
            del self._sizes[name]
        self._promised |= {name: needed / len(new) for name in new}
        return removed

    def begin(self, names: Collection[str]) -> None:
        self._running.update(list(names))
        self._waiting.subtract(list(names))

    def written(self, name: str, size: int) -> None:
        if name.partition("/")[0] not in NEVER_PRUNED:
            self._sizes[name] = size

    def end(self, names: Collection[str]) -> None:
        self._running.subtract(list(names))
        for name in names:
            self._promised.pop(name, None)
