"""When a difference between two commits is a regression."""

from collections.abc import Sequence
from statistics import median

# The relative rise that passes, by unit.
TOLERANCES = {"iterations": 0.0, "tasks": 0.0, "bytes": 0.10}
DEFAULT_TOLERANCE = 0.05
MOST_ROUNDS = 12


def judge_value(unit: str, base: float, head: float) -> str:
    """For a number that is the same in every run: regression, improved or same."""
    factor = 1 + TOLERANCES.get(unit, DEFAULT_TOLERANCE)
    if head > base * factor:
        return "regression"
    return "improved" if base > head * factor else "same"


def judge_times(base: Sequence[float], head: Sequence[float]) -> str:
    """From each round's best time: regression, improved, same, noisy, or suspect if it needs more rounds.

    Noise only ever adds time, so the best times are the most telling, and the medians guard against one lucky
    round. The share of pairs of rounds in which head is the slower is the Mann-Whitney statistic.
    """
    if min(base) > 1.1 * min(head):
        # A gain needs the same proof as a loss: it may be a disturbed base, which could also hide a loss.
        return judge_times(head, base).replace("regression", "improved")
    ratios = (min(head) / min(base), median(head) / median(base))
    slower = sum(new > old for old in base for new in head) / (len(base) * len(head))
    last = len(head) >= MOST_ROUNDS
    # Rounds to come may yet show a rise, so a time is cleared early only well inside the tolerance.
    if max(ratios) <= 1 + DEFAULT_TOLERANCE * (1 if last else 0.4):
        return "same"
    if len(head) >= 4 and min(head) > 1.5 * max(base):
        return "regression"
    if not last:
        return "suspect"
    return "regression" if min(ratios) > 1 + DEFAULT_TOLERANCE and slower >= 0.85 else "noisy"
