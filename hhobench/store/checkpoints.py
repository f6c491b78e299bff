"""The checkpoints of a case in time. Each is an artefact, so it has checksums, and `prune` may remove it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hhobench.store.artefacts import read_if_sound, remove_artefact, write_artefact
from hhobench.store.location import StoreError
from hhobench.store.store import Store


@dataclass(frozen=True)
class StoredCheckpoints:
    """A `CheckpointStorage` for the case with this key."""

    store: Store
    key: str

    def _name(self, label: str) -> str:
        return f"checkpoint/{self.key}-{label}"

    def labels(self) -> list[str]:
        names = self.store.members("artefacts/checkpoint")
        return [name.removeprefix(f"{self.key}-") for name in names if name.startswith(f"{self.key}-")]

    def read(self, label: str) -> dict[str, Any] | None:
        stored = read_if_sound(self.store, self._name(label))
        return None if stored is None else dict(stored.value)

    def write(self, label: str, content: dict[str, Any]) -> bool:
        with suppress(StoreError):  # A case that has no room for a checkpoint can still finish.
            write_artefact(self.store, self._name(label), content, {})
            return True
        return False

    def remove(self, label: str) -> None:
        remove_artefact(self.store, self._name(label))
