"""Monomials in order of degree: 1, the coordinates, their products, and so on."""

import math
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined
from hhobench.runtime.lanes import fill, fma, load, store
from hhobench.runtime.triples import Triple, matrix_row


def monomial_count(dimension: int, degree: int) -> int:
    return math.comb(degree + dimension, dimension)


@cache
def exponents(dimension: int, degree: int) -> Indices:
    """(monomials, dimension). A lower degree's list is the start of a higher one's."""
    powers = (power for power in product(range(degree, -1, -1), repeat=dimension) if sum(power) <= degree)
    return np.array(sorted(powers, key=sum))


def monomial_index(powers: Indices) -> Indices:
    """The place in `exponents` of each row of ``powers``."""
    degree, dimension = int(powers.sum(axis=1).max(initial=0)), powers.shape[1]
    places = np.zeros((degree + 1,) * dimension, np.int64)
    places[tuple(exponents(dimension, degree).T)] = np.arange(monomial_count(dimension, degree))
    return places[tuple(powers.T)]


@cache
def factor_pairs(dimension: int, degree: int) -> Indices:
    """For each monomial but 1, an earlier monomial and the axis whose coordinate it is to be multiplied by."""
    powers = exponents(dimension, degree)[1:]
    axes = (powers > 0).argmax(axis=1)
    earlier = monomial_index(powers - np.eye(dimension, dtype=int)[axes])
    return np.column_stack([earlier, axes]).astype(np.uint32)


def raised_monomials(dimension: int, degree: int) -> Indices:
    """(monomials, 3): each monomial times each coordinate. In 2D the third is the place after all of those."""
    out = np.full((monomial_count(dimension, degree), 3), monomial_count(dimension, degree + 1), np.uint32)
    for axis, unit in enumerate(np.eye(dimension, dtype=int)):
        out[:, axis] = monomial_index(exponents(dimension, degree) + unit)
    return out


def halved_monomials(dimension: int, degree: int) -> Indices:
    """(monomials, 2): two factors of each monomial. The first has half of its degree, rounded down."""
    powers = exponents(dimension, degree)
    firsts = np.diff(np.minimum(powers.cumsum(axis=1), powers.sum(axis=1, keepdims=True) // 2), prepend=0)
    return np.column_stack([monomial_index(firsts), monomial_index(powers - firsts)]).astype(np.uint32)


@cache
def gradients(dimension: int, degree: int) -> Floats:
    """``[i, axis, j]``: the coefficient of monomial j in that derivative of monomial i."""
    powers = exponents(dimension, degree)
    table = np.zeros((len(powers), dimension, monomial_count(dimension, degree - 1)))
    rows, axes = np.nonzero(powers)
    table[rows, axes, monomial_index(powers[rows] - np.eye(dimension, dtype=int)[axes])] = powers[rows, axes]
    return table


@inlined
def along(direction: Triple, vectors: tuple[Any, Any, Any]) -> Any:
    """The dot product of ``direction`` with the vector in each lane."""
    return fma(vectors[0], direction[0], fma(vectors[1], direction[1], vectors[2] * direction[2]))


@inlined
def evaluate_monomials(powers: Floats, pairs: Indices, count: int, coordinates: tuple[Any, Any, Any]) -> None:
    """``powers[i]`` becomes monomial i at the point in each lane. The last three rows are scratch."""
    axes = len(powers) - 3
    store(powers, axes, 0, coordinates[0])
    store(powers, axes + 1, 0, coordinates[1])
    store(powers, axes + 2, 0, coordinates[2])
    store(powers, 0, 0, fill(1.0))
    for i in range(count - 1):
        store(powers, i + 1, 0, load(powers, pairs[i, 0], 0) * load(powers, axes + pairs[i, 1], 0))


@inlined
def shifted_points(points: Floats, first: int, shift: Triple) -> tuple[Any, Any, Any]:
    """The lanes of ``points[:3]`` from column ``first``, plus ``shift``."""
    return (
        load(points, 0, first) + shift[0],
        load(points, 1, first) + shift[1],
        load(points, 2, first) + shift[2],
    )


@inlined
def in_frame(frames: Floats, cell: int, vectors: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    """``frames[cell]`` times the vector in each lane."""
    return (
        along(matrix_row(frames, cell, 0), vectors),
        along(matrix_row(frames, cell, 1), vectors),
        along(matrix_row(frames, cell, 2), vectors),
    )
