"""The kernel for arithmetic, sines and cosines, against NumPy."""

import numpy as np
import pytest

from hhobench.problem.expressions.compiled import CompiledSteps
from hhobench.problem.expressions.graph import COORDINATES, OPERATIONS, apply, in_order, number
from hhobench.problem.expressions.program import Program

X, Y, _ = COORDINATES


def waves(angles):
    return Program([apply("sin", X), apply("cos", X)])(np.array([angles]))


@pytest.mark.parametrize("scale", [1e-300, 1e-8, 1, 10, 1e3, 1e5, 1e9, 1e300])
def test_sines_and_cosines_are_right_to_round_off_at_any_size(scale):
    angles = scale * np.random.default_rng(0).uniform(-2, 2, 5001)
    np.testing.assert_allclose(waves(angles), [np.sin(angles), np.cos(angles)], rtol=5e-16)


def test_sines_and_cosines_keep_their_digits_at_zeros_and_never_pass_one():
    angles = (np.arange(-60_000, 60_000, 7)[:, None] * (np.pi / 2) + [0, 1e-9]).ravel()
    np.testing.assert_allclose(waves(angles), [np.sin(angles), np.cos(angles)], rtol=1e-14)
    assert np.abs(waves(angles)).max() == 1


def test_a_value_does_not_depend_on_the_other_points():
    angles = np.random.default_rng(0).uniform(-9, 9, 300)
    mixed = waves([np.nan, np.inf, 1e20, *angles])
    assert np.isnan(mixed[:, :2]).all()
    assert np.array_equal(mixed[:, 3:], np.hstack([waves([angle]) for angle in angles]))
    assert waves([]).shape == (2, 0)


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_agree_with_numpy(seed):
    random, nodes = np.random.default_rng(seed), [X, Y, number(0.7), apply("cos", X)]
    for _ in range(25):
        a, b = (nodes[index] for index in random.integers(len(nodes), size=2))
        nodes.append(
            random.choice(
                [
                    a + b,
                    a - b,
                    a * b,
                    a - b * X,
                    a * Y - b,
                    a * b * X + b * Y,
                    a / (2 + b * b),
                    apply("sin", a),
                    apply("cos", a),
                ]
            )
        )
    roots = [*nodes[-3:], nodes[-1], nodes[10], Y, number(2)]
    points = dict(zip("xy", random.uniform(-1, 1, (2, 300)), strict=True))
    values = {}
    for node in in_order(roots):
        if node.arguments:
            values[node] = OPERATIONS[node.operation](*(values[each] for each in node.arguments))
        else:
            values[node] = np.full(300, node.value) if node.is_number else points[node.value]
    found = CompiledSteps(roots)(points, 300)
    np.testing.assert_allclose(found, [values[root] for root in roots], rtol=1e-12, atol=1e-13)
