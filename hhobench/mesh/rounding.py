"""How far a mesh's nodes may be from where they were meant to be, judged by the digits that they have."""

import numpy as np

from hhobench.runtime.arrays import Floats

_SAMPLES = 4096
# Files have six significant digits at least. With five or fewer in every coordinate, a grid is simply regular.
_FEWEST_DIGITS, _MOST_DIGITS = 6, 12


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - values.round()) <= 1e-15 * values).all())


def node_rounding(points: Floats, fewest: int = _FEWEST_DIGITS) -> Floats:
    """(d,): the largest error along each axis, if the nodes are in single precision or have few digits. Else zero."""
    largest = np.array([max(column.max(), -column.min()) for column in points.T])
    chosen = np.random.default_rng(0).integers(len(points), size=_SAMPLES)
    values = np.abs(points[chosen] if len(points) > _SAMPLES else points).ravel()
    values, errors = values[(values > 1e-30) & (values < 1e30)], np.zeros(len(largest))
    if not len(values):
        return errors
    if ((single := values.astype(np.float32)) == values).all():
        if not (single.view(np.uint32) & 7).any():  # Short binary fractions such as 0.375 fit any precision.
            return errors
        errors = 2.0**-24 * largest
    # A file has a fixed number of significant digits, or of decimals.
    decades, top = (10 ** np.floor(np.log10(np.maximum(each, 1e-300))) for each in (values, largest))
    for units, unit in ((decades, top), (top.max(), top.max())):
        if _are_whole(values / units * 10.0 ** (fewest - 2)):
            break
        for digits in range(fewest, _MOST_DIGITS + 1):
            if _are_whole(values / units * 10.0 ** (digits - 1)):
                errors = np.maximum(errors, 0.5 * unit / 10.0 ** (digits - 1))
                break
    return errors
