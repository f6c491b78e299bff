"""The task graph: one task for each target, and one for each artefact that the store lacks."""

import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from hhobench.store.artefacts import read_marker
from hhobench.store.store import Store
from hhobench.sweep.config.cases import Sweep
from hhobench.sweep.driver.planning import Target
from hhobench.sweep.messages import Run, Task
from hhobench.sweep.provenance import commit, suite_version
from hhobench.sweep.transport import for_sending


def new_run(sweep: Sweep, store: Store, min_core_share: float = 0.0) -> Run:
    path, timeout = (str(Path.cwd()),) if sweep.has_own_code else (), sweep.pipeline.timeout
    name, launcher = uuid.uuid4().hex, sweep.pipeline.launcher
    return Run(name, store.location, suite_version(), commit(), timeout, min_core_share, path, launcher)


class Graph:
    """``make_node(task, key, inputs)`` returns a Dask future or a delayed object."""

    def __init__(self, run: Run, store: Store, make_node: Callable[[Task, str, list[Any]], Any]) -> None:
        self._run, self._store, self._make_node = run, store, make_node
        self._nodes: dict[str, Any] = {}  # by artefact; None for one that is in the store

    def mark_stored(self, name: str) -> None:
        self._nodes[name] = None

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._nodes.pop(name, None)

    def _node(self, task: Task, target: Target, inputs: Iterable[str]) -> Any:
        nodes = [node for name in inputs if (node := self._artefact(target, name)) is not None]
        # The key is random so that Dask runs the task again if its artefact has been pruned or lost.
        return self._make_node(task, f"{task.kind}-{uuid.uuid4().hex}", nodes)

    def _artefact(self, target: Target, name: str) -> Any:
        if name not in self._nodes:
            inputs, spec = target.artefacts[name], for_sending(target.spec)
            task = Task(self._run, spec, name, target.step_memory, (*inputs, target.outline))
            self._nodes[name] = None if read_marker(self._store, name) else self._node(task, target, inputs)
        return self._nodes[name]

    def add(self, target: Target, store_inputs: bool = True) -> Any:
        """The target's node. Without ``store_inputs``, its one task builds any missing inputs in memory."""
        name = target.outline if target.reads is None else None
        reads = target.artefacts[target.outline] if target.reads is None else target.reads
        memory = target.memory if store_inputs else max(target.memory, target.step_memory)
        task = Task(self._run, for_sending(target.spec), name, memory, (*reads, target.outline), store_inputs)
        return self._node(task, target, reads if store_inputs else ())
