"""Extreme eigenvalues by Lanczos's method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hhobench.linalg.vectors import dot
from hhobench.runtime.arrays import Floats

_CHECK_EVERY = 10


def extreme_eigenvalues(
    matrix: Any,
    operator: Callable[[Floats, Floats], Floats],
    steps: int = 400,
    tolerance: float = 1e-5,
) -> tuple[float, float]:
    """The least and greatest eigenvalue of an operator that is symmetric in the energy of ``matrix``.

    It is called as ``operator(v, matrix @ v)``. Both estimates lie inside the spectrum, and the iteration ends
    once neither moves by ``tolerance`` of the larger in ten steps.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    previous = np.zeros_like(vector)
    diagonal: list[float] = []
    lengths: list[float] = []
    known = np.full(2, np.inf)
    for step in range(1, steps + 1):
        product = matrix @ vector
        length = max(dot(vector, product), 0.0) ** 0.5
        if diagonal and length <= 1e-7 * max(map(abs, diagonal)):
            break
        vector, product = vector / length, product / length
        image = operator(vector, product)
        lengths.append(length)
        diagonal.append(dot(image, product))
        if not np.isfinite(diagonal[-1]):
            return np.nan, np.nan
        vector, previous = image - diagonal[-1] * vector - length * previous, vector
        if step % _CHECK_EVERY == 0:
            earlier, known = known, eigvalsh_tridiagonal(diagonal, lengths[1:])[[0, -1]]
            if np.abs(known - earlier).max() <= tolerance * np.abs(known).max():
                break
    values = eigvalsh_tridiagonal(diagonal, lengths[1:])
    return float(values[0]), float(values[-1])
