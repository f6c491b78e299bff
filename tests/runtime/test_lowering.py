"""hhobench's way of emitting code, against numba's own and against plain Python."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from hhobench.runtime.compiler import Pipeline
from hhobench.runtime.jit import helper, inlined


def lean(function, **options):
    """A lean kernel that is never cached, so that each run of the tests compiles it."""
    return numba.njit(pipeline_class=Pipeline, _nrt=False, **options)(function)


def total(values):
    result = 0
    for i in range(len(values)):
        result += values[i]
    return result


def test_a_loop_of_unknown_length_is_not_vectorised_or_unrolled():
    usual, short = numba.njit(total), lean(total)
    assert usual(np.arange(100)) == short(np.arange(100)) == 4950
    assert "vector.body" in usual.inspect_llvm(usual.signatures[0])
    code = short.inspect_llvm(short.signatures[0])
    assert "vector.body" not in code and "unr-lcssa" not in code


def shuffle(matrix, rows, out):
    for i, row in enumerate(rows):
        out[i] = matrix[row, -1] + matrix[-1, row] * 0.75 + matrix[1, 2]
        matrix[row, 0] = out[-1 - i]


@pytest.mark.parametrize(
    ("arrange", "rows"),
    [
        (np.ascontiguousarray, np.array([2, -1, 0], np.int8)),
        (np.asfortranarray, np.array([200, 1, 0], np.uint8)),
        (lambda matrix: matrix[::-2, 1::3], np.array([-3, 5, 1])),
    ],
)
def test_entries_are_read_and_written_as_numpy_does(arrange, rows):
    results = []
    for function in (shuffle, lean(shuffle)):
        matrix, out = arrange(np.arange(210.0 * 220).reshape(210, 220)), np.arange(3, dtype=np.int32)
        function(matrix, rows, out)
        results.append((matrix.tolist(), out.tolist()))
    assert results[0] == results[1]


def test_bounds_are_checked_on_request():
    with pytest.raises(IndexError):
        lean(lambda values, i: values[i], boundscheck=True)(np.zeros(3), 3)


def carried(count):
    result, last = 0, -1
    for i in range(count):
        if i % 3 == 0:
            previous = i + 1
        result += previous * last
        last, result = result % 7, result + last
    return result


def test_a_variable_that_is_assigned_on_some_paths_keeps_its_value():
    assert lean(carried)(20) == carried(20)


@inlined
def twice(number):
    return 2 * number


@inlined
def item(items, index):
    return items[index]


def test_an_inlined_helper_is_compiled_once_unless_it_needs_a_constant():
    assert lean(lambda: twice(1) + twice(2) + item((1, 0.5), 1))() == 6.5
    assert len(twice.signatures) == 1


def test_python_cannot_call_a_helper():
    with pytest.raises(TypeError, match="only a kernel"):
        helper(total)(np.arange(3))


class Parts(NamedTuple):
    table: np.ndarray
    pair: tuple
    scale: float
    negated: bool
    nothing: tuple


def test_nested_arguments_arrive_whole():
    def combine(parts, count, offset=7):
        first, second = parts.pair
        value = parts.scale * parts.table[1, 2] + first[count] + second[-1] + len(parts.nothing) + offset
        return -value if parts.negated else value

    compiled, table = lean(combine), np.arange(24, dtype=np.float32).reshape(4, 6)
    for view in (table, table.T, table[::2, ::-1]):
        parts = Parts(view, (np.arange(5), np.arange(9)), 0.5, view is table, ())
        references = sys.getrefcount(view)
        assert compiled(parts, 3) == combine(parts, 3)
        assert sys.getrefcount(view) == references
