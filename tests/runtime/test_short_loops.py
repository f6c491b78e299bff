import numba
import numpy as np

from hhobench.runtime.short_loops import ShortLoops


def total(values):
    result = 0
    for i in range(len(values)):
        result += values[i]
    return result


def test_a_loop_of_unknown_length_is_not_vectorised_or_unrolled():
    usual, short = numba.njit(total), numba.njit(pipeline_class=ShortLoops)(total)
    assert usual(np.arange(100)) == short(np.arange(100)) == 4950
    assert "vector.body" in usual.inspect_llvm(usual.signatures[0])
    code = short.inspect_llvm(short.signatures[0])
    assert "vector.body" not in code and "unr-lcssa" not in code
