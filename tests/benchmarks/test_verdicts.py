import numpy as np
import pytest

from benchmarks.verdicts import judge_times, judge_value


def share_of(wanted, slowdown, noise, disturbed):
    """Judge simulated times as the comparison does. A disturbed round takes up to twice as long."""
    random = np.random.default_rng(0)

    def one_round():
        return random.lognormal(0, noise) * (1 + random.random() * (random.random() < disturbed))

    verdicts = []
    for _ in range(1000):
        base, head, verdict = [one_round()], [slowdown * one_round()], "suspect"
        while verdict == "suspect":
            base.append(one_round())
            head.append(slowdown * one_round())
            verdict = judge_times(base, head)
        verdicts.append(verdict)
    return verdicts.count(wanted) / len(verdicts)


@pytest.mark.parametrize(("noise", "disturbed"), [(0.01, 0.0), (0.03, 0.1), (0.1, 0.5)])
def test_noise_is_neither_a_loss_nor_a_gain(noise, disturbed):
    assert share_of("regression", 1.0, noise, disturbed) <= 0.002
    assert share_of("improved", 1.0, noise, disturbed) <= 0.002


def test_a_tenth_more_is_caught_on_an_idle_machine():
    assert share_of("regression", 1.1, 0.02, 0.0) >= 0.98


def test_twice_the_time_is_caught_on_a_busy_machine():
    assert share_of("regression", 2.0, 0.1, 0.5) >= 0.98
    assert share_of("improved", 0.5, 0.1, 0.5) >= 0.98


@pytest.mark.parametrize(
    ("unit", "base", "head", "verdict"),
    [
        ("iterations", 100, 101, "regression"),
        ("iterations", 20, 20, "same"),
        ("iterations", 20, 19, "improved"),
        ("work units", 100, 104, "same"),
        ("work units", 100, 106, "regression"),
        ("bytes", 100, 108, "same"),
    ],
)
def test_values(unit, base, head, verdict):
    assert judge_value(unit, base, head) == verdict
