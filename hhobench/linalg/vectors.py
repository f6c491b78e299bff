"""Vector operations for the Krylov methods. Unlike those of BLAS, they do not depend on the thread count."""

import math

import numpy as np

from hhobench.runtime import ranks
from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import kernel, lean_kernel
from hhobench.runtime.lanes import WHOLE_VECTOR, WIDTH, fill, fma, load_flat, total
from hhobench.runtime.threads import in_ranges

_BLOCK = 4096
_PER_THREAD = 65_536


@lean_kernel
def _block_dots(x: Floats, y: Floats, sums: Floats, start: int, stop: int) -> None:
    """sums[b] = x · y over block b of `_BLOCK` entries. Fixed blocks give the same bits on any number of threads."""
    for block in range(start, stop):
        end = min((block + 1) * _BLOCK, len(x))
        lanes = fill(0.0)
        for i in range(block * _BLOCK, end - end % WIDTH, WIDTH):
            lanes = fma(load_flat(x, i, WHOLE_VECTOR), load_flat(y, i, WHOLE_VECTOR), lanes)
        sums[block] = total(lanes)
        for i in range(end - end % WIDTH, end):
            sums[block] += x[i] * y[i]


@kernel
def _update(y: Floats, keep: float, factor: float, x: Floats) -> None:
    """y = keep y + factor x."""
    for i in range(len(y)):
        y[i] = keep * y[i] + factor * x[i]


@kernel
def _move(source: Floats, target: Floats) -> None:
    """target += source, and source = 0."""
    for i in range(len(source)):
        target[i] += source[i]
        source[i] = 0.0


def _own_dot(x: Floats, y: Floats) -> float:
    sums = np.empty(-(-len(x) // _BLOCK))
    in_ranges(lambda start, stop: _block_dots(x, y, sums, start, stop), len(sums), _PER_THREAD // _BLOCK)
    with np.errstate(all="ignore"):
        return float(sums.sum())


def dot(x: Floats, y: Floats, copies: slice = slice(0, 0)) -> float:
    """Over all ranks. It leaves out the ``copies``, which another rank counts."""
    first, last = copies.start, copies.stop
    own = _own_dot(x[:first], y[:first]) + _own_dot(x[last:], y[last:]) if first < last else _own_dot(x, y)
    return ranks.total(own)


def norm(x: Floats, copies: slice = slice(0, 0)) -> float:
    return math.sqrt(dot(x, x, copies))


def magnitude(x: Floats) -> float:
    """A power of two near the largest entry, or 0. Dividing by it changes no digit, and keeps squares in range."""
    largest = ranks.greatest(max(float(x.max(initial=0.0)), -float(x.min(initial=0.0))))
    return math.ldexp(0.5, math.frexp(largest)[1]) if largest else 0.0


def update(y: Floats, factor: float, x: Floats, keep: float = 1.0) -> None:
    """y = keep y + factor x."""
    in_ranges(lambda start, stop: _update(y[start:stop], keep, factor, x[start:stop]), len(y), _PER_THREAD)


def clear(x: Floats) -> None:
    in_ranges(lambda start, stop: x[start:stop].fill(0.0), len(x), _PER_THREAD)


def move(source: Floats, target: Floats) -> None:
    """target += source, which is left zero."""
    in_ranges(lambda start, stop: _move(source[start:stop], target[start:stop]), len(source), _PER_THREAD)
