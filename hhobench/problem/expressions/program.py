"""Evaluating graphs, as a list of NumPy calls that reuse a few work arrays, or else by a kernel."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hhobench.problem.expressions.graph import OPERATIONS, CellArray, Node, apply, in_order
from hhobench.runtime.arrays import Floats, Indices

_BLOCK = 24_000  # points evaluated at a time, so that the work arrays stay in cache
# The kernel is for graphs with a sine or a cosine, and otherwise only arithmetic.
_WAVES, _ARITHMETIC = {"sin", "cos"}, {"add", "subtract", "multiply", "divide"}


def _with_half_angle_tangents(roots: Sequence[Node]) -> list[Node]:
    """Where both sin a and cos a occur, compute them from t = tan(a/2), which is one call in place of two.

    sin a = 2t / (1 + t²), and cos a = (1 - t²) / (1 + t²). NumPy may also vectorise the tangent.
    """
    nodes, new = in_order(roots), dict[Node, Node]()
    sines, cosines = ({node.arguments for node in nodes if node.operation == name} for name in ("sin", "cos"))
    for node in nodes:
        arguments = tuple(new[argument] for argument in node.arguments)
        if node.operation in ("sin", "cos") and node.arguments in sines and node.arguments in cosines:
            t = apply("tan", 0.5 * arguments[0])
            new[node] = 2 * (t / (1 + t * t)) if node.operation == "sin" else (1 - t * t) / (1 + t * t)
        else:
            new[node] = node if arguments == node.arguments else apply(node.operation, *arguments)
    return [new[root] for root in roots]


class _NumPySteps:
    """The graphs as a list of NumPy calls."""

    def __init__(self, roots: Sequence[Node]) -> None:
        roots = _with_half_angle_tangents(roots)
        nodes = in_order(roots)
        last_use: dict[Node, Node | None] = {each: node for node in nodes for each in node.arguments}
        last_use |= dict.fromkeys(roots)
        leaves = [node for node in nodes if not node.arguments]
        slots = {leaf: slot for slot, leaf in enumerate(leaves)}
        self._leaves = [leaf.value for leaf in leaves]
        self._steps: list[tuple[Any, list[int], int]] = []
        self._arrays = 0
        free: list[int] = []
        for node in nodes:
            if not node.arguments:
                continue
            free += [slots[a] for a in dict.fromkeys(node.arguments) if a.arguments and last_use[a] is node]
            if not free:
                free.append(len(leaves) + self._arrays)
                self._arrays += 1
            slots[node] = free.pop()
            function = node.value if node.operation == "call" else OPERATIONS[node.operation]
            self._steps.append((function, [slots[argument] for argument in node.arguments], slots[node]))
        self._results = [slots[root] for root in roots]

    def __call__(self, variables: Mapping[Any, Floats], count: int) -> Floats:
        out, work = np.empty((len(self._results), count)), np.empty((self._arrays, min(count, _BLOCK)))
        with np.errstate(all="ignore"):
            for start in range(0, count, _BLOCK):
                block = slice(start, start + _BLOCK)
                slots = [leaf if isinstance(leaf, float) else variables[leaf][block] for leaf in self._leaves]
                slots.extend(work[:, : count - start])
                for function, arguments, result in self._steps:
                    function(*[slots[argument] for argument in arguments], out=slots[result])
                for row, result in enumerate(self._results):
                    out[row, block] = slots[result]
        return out


class Program:
    """Evaluates several graphs together. Any number of threads may call it at once."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._roots = list(roots)

    @cached_property
    def _nodes(self) -> list[Node]:
        return in_order(self._roots)

    @cached_property
    def _arrays(self) -> list[CellArray]:
        return [node.value for node in self._nodes if isinstance(node.value, CellArray)]

    @cached_property
    def _steps(self) -> Callable[[Mapping[Any, Floats], int], Floats]:
        operations = {node.operation for node in self._nodes if node.arguments}
        if operations & _WAVES and operations <= _WAVES | _ARITHMETIC:
            # Only now, because checking a pipeline should not wait for numba to load.
            from hhobench.problem.expressions.compiled import CompiledSteps

            return CompiledSteps(self._roots)
        return _NumPySteps(self._roots)

    def __call__(
        self, points: Floats, others: Mapping[str, Floats] | None = None, cells: Indices | None = None
    ) -> Floats:
        """(roots, N): the values at ``points``, of shape (d, N).

        ``others`` holds any further variables. ``cells`` has each point's cell of the mesh, for arrays by cell.
        """
        variables: dict[Any, Floats] = {**dict(zip("xyz", points, strict=False)), **(others or {})}
        variables |= {array: array.in_cells(cells) for array in self._arrays}
        return self._steps(variables, points.shape[1])
