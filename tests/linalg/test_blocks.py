"""The block kernels against dense NumPy."""

import numpy as np
import pytest

from hhobench.linalg import short_rows, symmetric
from hhobench.linalg.blocks import zero_matrix
from hhobench.runtime.arrays import offsets_of
from hhobench.runtime.threads import using_threads


def as_blocks(plain, rows, columns, pattern):
    """The block matrix, filled by its documented layout. ``pattern`` has the columns of each block row."""
    matrix = zero_matrix(rows, columns, pattern.sum(axis=1))
    for row, used in enumerate(pattern):
        matrix.columns[matrix.pointers[row] : matrix.pointers[row + 1]] = np.flatnonzero(used)[:: matrix.run]
        matrix.values[matrix.starts[row] : matrix.starts[row + 1]] = plain[
            rows[row] : rows[row + 1], used
        ].T.ravel()
    return matrix


def random_blocks(heights, widths, seed, density=0.2):
    """A block matrix with a random pattern, and the same matrix dense."""
    random = np.random.default_rng(seed)
    rows, columns = offsets_of(random.choice(heights, 30)), offsets_of(random.choice(widths, 20))
    pattern = np.repeat(random.random((30, 20)) < density, np.diff(columns), axis=1)
    plain = random.normal(size=(rows[-1], columns[-1])) * np.repeat(pattern, np.diff(rows), axis=0)
    return as_blocks(plain, rows, columns, pattern), plain


SIZES = [
    ([1], [1]),
    ([3], [3]),
    ([2], [6]),
    ([10], [10]),
    ([15], [15]),
    ([1, 2, 3], [1, 2, 3]),
    ([2, 6, 20], [2, 6]),
]


@pytest.mark.parametrize(("heights", "widths"), SIZES)
def test_products_and_conversions(heights, widths):
    matrix, plain = random_blocks(heights, widths, len(heights))
    random = np.random.default_rng(0)
    x, y = random.normal(size=plain.shape[1]), random.normal(size=plain.shape[0])
    np.testing.assert_array_equal(matrix.to_scipy().toarray(), plain)
    np.testing.assert_allclose(matrix.add_transposed(y, x.copy(), -2.0), x - 2 * y @ plain, atol=1e-12)
    chosen = np.array([7, 3, 7, 29])
    kept = np.repeat(np.isin(np.arange(30), chosen), np.diff(matrix.row_offsets))
    some = matrix.only_rows(chosen, np.float64)
    np.testing.assert_array_equal(some.to_scipy().toarray(), plain * kept[:, None])
    np.testing.assert_allclose(some.add_transposed(y, 0 * x), (y * kept) @ plain, atol=1e-12)
    np.testing.assert_allclose(matrix.multiply(x, np.empty_like(y), -2.0, y), y - 2 * plain @ x, atol=1e-12)


@pytest.mark.parametrize("density", [0.01, 0.4, 0.9])
def test_a_scalar_row_of_any_length_reads_only_its_own_columns(density):
    matrix, plain = random_blocks([1], [1], 3, density)
    x = np.random.default_rng(0).normal(size=plain.shape[1])
    np.testing.assert_allclose(matrix @ x, plain @ x, atol=1e-12)
    x[matrix.columns[-1]] = np.nan
    np.testing.assert_array_equal(np.isnan(matrix @ x), plain[:, matrix.columns[-1]] != 0)


@pytest.mark.parametrize(("height", "width"), [(1, 1), (1, 3), (2, 3), (3, 4), (6, 1)])
@pytest.mark.parametrize("density", [0.0, 0.08])
def test_short_rows_give_the_same_products_on_any_threads(monkeypatch, height, width, density):
    monkeypatch.setattr(short_rows, "ENTRIES_PER_THREAD", 5)
    matrix, plain = random_blocks([height], [width], 1, density)
    assert short_rows.has_short_rows(matrix)
    rows, random = short_rows.ShortRows(matrix), np.random.default_rng(0)
    x, y = random.normal(size=plain.shape[1]), random.normal(size=plain.shape[0])
    found = []
    for threads in (1, 3):
        with using_threads(threads):
            found.append(np.append(rows.add_product(x, y.copy()), rows.add_transposed(y, x.copy())))
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], np.append(y + plain @ x, x + y @ plain), atol=1e-12)


@pytest.mark.parametrize("sizes", [[1], [2], [3], [10], [1, 2, 3], [0, 2, 6, 12]])
def test_half_of_a_symmetric_matrix_gives_its_product_on_any_threads(monkeypatch, sizes):
    monkeypatch.setattr(symmetric, "ENTRIES_PER_THREAD", 5)
    random, count = np.random.default_rng(0), 700
    heights = random.choice(sizes, count)
    # A band, and a few far blocks, so that a thread skips some groups of rows but not all.
    blocks = abs(np.subtract.outer(*[np.arange(count)] * 2)) < random.integers(1, 5, count)
    blocks[[690, 300], [3, 100]] = True
    pattern, offsets = np.repeat(blocks | blocks.T, heights, axis=1), offsets_of(heights)
    plain = np.repeat(pattern, heights, axis=0) * np.add.outer(*[random.normal(size=offsets[-1])] * 2)
    half = symmetric.halved(as_blocks(plain, offsets, offsets, pattern), np.float64)
    assert half.entries == symmetric.from_lower_triangle(half.lower).entries == np.count_nonzero(plain)
    x, y = random.normal(size=(2, offsets[-1]))
    found = []
    for threads in (1, 3, 7):
        with using_threads(threads):
            out = y.copy()
            found.append(np.append(half @ x, half.multiply(x, out, -2.0, out)))
    np.testing.assert_array_equal(found[1:], [found[0]] * 2)
    np.testing.assert_allclose(found[0], np.append(plain @ x, y - 2 * plain @ x), atol=1e-12)


def test_single_precision_rounds_only_the_matrix():
    matrix, plain = random_blocks([3], [3], 0)
    x = np.random.default_rng(0).normal(size=plain.shape[1])
    np.testing.assert_allclose(
        matrix.astype(np.float32) @ x, plain.astype(np.float32).astype(float) @ x, atol=1e-12
    )


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="cannot map 5 entries"):
        random_blocks([3], [3], 0)[0] @ np.ones(5)


@pytest.mark.parametrize("sizes", [[6, 6, 6, 5], [6, 12, 6, 4], [3, 3, 3, 3]])
def test_a_leading_block_has_the_runs_of_its_own_sizes(sizes):
    offsets = offsets_of(np.array(sizes))
    plain, n = np.random.default_rng(0).normal(size=(offsets[-1],) * 2), offsets[3]
    plain += plain.T
    leading = as_blocks(plain, offsets, offsets, np.ones((4, len(plain)), bool)).leading_block(3, np.float64)
    assert np.array_equal(leading.to_scipy().toarray(), plain[:n, :n])
    assert np.array_equal(symmetric.halved(leading, np.float64).lower.diagonal(), np.diag(plain)[:n])
