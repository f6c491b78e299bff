"""One kernel that evaluates any graph of arithmetic, sines and cosines.

It takes so few points at a time that its work arrays stay in the first cache. Its sines are vectorised, which
NumPy's are not in double precision.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhobench.problem.expressions.graph import ONE, Node, in_order
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, fma, load, store, total

_POINTS = 128
# What a step computes from a, b and c: a b c, c + a b, c - a b, a / b, or the sine and cosine of a.
_MULTIPLY, _ADD, _SUBTRACT, _DIVIDE, _SINE_AND_COSINE = range(5)

# π/2 in three parts, as in Cody and Waite's reduction. The first two have 33 bits, so their products with the
# number of quarter turns are exact up to the largest angle.
_HALF_PI = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
_LARGEST_ANGLE = 1e5
_NO_FRACTION = 1.5 * 2**52  # Doubles of this size are integers.
# Taylor's coefficients in r², highest first, of (sin r - r) / r³ and (cos r - 1) / r². They suffice up to π/4.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, 0, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1))


@inlined
def _rounded(lanes: Any, factor: float) -> Any:
    """The nearest integers to ``lanes * factor``."""
    return fma(lanes, factor, _NO_FRACTION) - _NO_FRACTION


@inlined
def _sines_and_cosines(angles: Any) -> tuple[Any, Any]:
    """To about a unit in the last place, up to the largest angle."""
    turns = _rounded(angles, 2 / math.pi)
    r = fma(turns, -_HALF_PI[2], fma(turns, -_HALF_PI[1], fma(turns, -_HALF_PI[0], angles)))
    square, sine, cosine = r * r, fill(_SINE[0]), fill(_COSINE[0])
    for i in range(1, len(_SINE)):
        sine, cosine = fma(sine, square, _SINE[i]), fma(cosine, square, _COSINE[i])
    sine, cosine = fma(sine, square * r, r), fma(cosine, square, 1.0)
    # Turn them back: by half turns, which change the sign, and by at most one quarter turn either way.
    halves = _rounded(turns, 0.5)
    quarter, odd = fma(halves, -2.0, turns), fma(_rounded(halves, 0.5), -2.0, halves)
    sign = fma(odd * odd, -2.0, 1.0)
    across = sign * quarter
    along = sign - across * quarter
    return fma(sine, along, cosine * across), cosine * along - sine * across


@inlined
def _set_waves(work: Floats, angles: int, sines: int, cosines: int) -> None:
    squares = fill(0.0)
    for q in range(0, work.shape[1], WIDTH):  # With a constant bound, the compiler would unroll all of this.
        lanes = load(work, angles, q)
        sine, cosine = _sines_and_cosines(lanes)
        store(work, sines, q, sine)
        store(work, cosines, q, cosine)
        squares = fma(lanes, lanes, squares)
    for q in range(0 if total(squares) <= _LARGEST_ANGLE**2 else _POINTS):
        if abs(work[angles, q]) > _LARGEST_ANGLE:
            work[sines, q], work[cosines, q] = math.sin(work[angles, q]), math.cos(work[angles, q])


@lean_kernel
def _evaluate(steps: Indices, results: Indices, variables: Floats, work: Floats, out: Floats) -> None:
    """``out[i]`` becomes row ``results[i]`` of ``work``, whose first rows take the (variables, N) in turn.

    N is a multiple of `_POINTS`. A step is a code and four rows: a, b, c and the result. A sine goes to row c, and
    its cosine to that of the result.
    """
    for start in range(0, out.shape[1], _POINTS):
        for row in range(len(variables)):
            for q in range(0, _POINTS, WIDTH):
                store(work, row, q, load(variables, row, start + q))
        for step in range(len(steps)):
            code, a, b, c, result = (
                steps[step, 0],
                steps[step, 1],
                steps[step, 2],
                steps[step, 3],
                steps[step, 4],
            )
            if code == _MULTIPLY:
                for q in range(0, _POINTS, WIDTH):
                    store(work, result, q, load(work, a, q) * load(work, b, q) * load(work, c, q))
            elif code == _DIVIDE:
                for q in range(_POINTS):
                    work[result, q] = work[a, q] / work[b, q]
            elif code == _SINE_AND_COSINE:
                _set_waves(work, a, c, result)
            else:
                sign = 1.0 if code == _ADD else -1.0
                for q in range(0, _POINTS, WIDTH):
                    store(work, result, q, fma(load(work, a, q) * load(work, b, q), sign, load(work, c, q)))
        for row in range(len(out)):
            for q in range(0, _POINTS, WIDTH):
                store(out, row, start + q, load(work, results[row], q))


def _fused_operations(roots: Sequence[Node]) -> dict[Node, tuple[int, Node, Node, Node]]:
    """The code and the a, b and c of each node that needs a step, in order.

    A product that is used once becomes part of the step that uses it, which saves storing it.
    """
    nodes = [node for node in in_order(roots) if node.arguments]
    uses = Counter([*roots, *(argument for node in nodes for argument in node.arguments)])
    found: dict[Node, tuple[int, Node, Node, Node]] = {}

    def can_fuse(node: Node) -> bool:
        return node.operation == "multiply" and uses[node] == 1 and found[node][2] is ONE

    for node in nodes:
        first, last = node.arguments[0], node.arguments[-1]
        if node.operation in ("sin", "cos", "divide"):
            found[node] = _DIVIDE if node.operation == "divide" else _SINE_AND_COSINE, first, last, ONE
            continue
        if node.operation != "subtract" and can_fuse(first):
            first, last = last, first
        a, b = found.pop(last)[1::2] if can_fuse(last) else (last, ONE)
        found[node] = {"multiply": _MULTIPLY, "add": _ADD, "subtract": _SUBTRACT}[node.operation], a, b, first
    return found


class CompiledSteps:
    """The graphs as steps for the kernel. No step writes a row that it reads."""

    def __init__(self, roots: Sequence[Node]) -> None:
        operations = _fused_operations(roots)
        last_use: dict[Node, Node | None] = {
            each: node for node, operation in operations.items() for each in operation[1:]
        }
        last_use |= dict.fromkeys(roots)
        leaves = sorted((node for node in last_use if not node.arguments), key=lambda leaf: leaf.is_number)
        self._variables = [leaf.value for leaf in leaves if not leaf.is_number]
        initial = [leaf.value if leaf.is_number else 0.0 for leaf in leaves]
        rows, steps = {leaf: row for row, leaf in enumerate(leaves)}, []
        free: list[int] = []
        waves: dict[Node, tuple[int, int]] = {}  # the rows of each angle's sine and cosine

        def new_row() -> int:
            if not free:
                free.append(len(initial))
                initial.append(0.0)
            return free.pop()

        for node, (code, a, b, c) in operations.items():
            if code == _SINE_AND_COSINE:
                if a not in waves:
                    waves[a] = new_row(), new_row()
                    steps.append((code, rows[a], rows[a], *waves[a]))
                rows[node] = waves[a][node.operation == "cos"]
            else:
                rows[node] = new_row()
                steps.append((code, rows[a], rows[b], rows[c], rows[node]))
            free += [
                rows[each] for each in dict.fromkeys((a, b, c)) if each.arguments and last_use[each] is node
            ]
        self._steps, self._results = np.array(steps, np.uint32), np.array([rows[r] for r in roots], np.uint32)
        self._initial = np.array(initial)

    def __call__(self, variables: Mapping[Any, Floats], count: int) -> Floats:
        """(roots, count), from the (count,) values of each variable."""
        length = -(-count // _POINTS) * _POINTS
        given, out = np.empty((len(self._variables), length)), np.empty((len(self._results), length))
        for row, name in zip(given, self._variables, strict=True):
            row[:count], row[count:] = variables[name], 0.0
        work = aligned_zeros((len(self._initial), _POINTS))
        work[:] = self._initial[:, None]
        _evaluate(self._steps, self._results, given, work, out)
        return np.ascontiguousarray(out[:, :count])
