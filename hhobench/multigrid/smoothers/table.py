"""The smoothers by name. Their code is imported on first use, so that listing the names loads no kernels."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from hhobench.runtime.user_code import load_callable

if TYPE_CHECKING:
    from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs

Builder = Callable[["SmootherInputs"], "Smoother"]


class SmootherKind(NamedTuple):
    load: Callable[[], Builder]  # imports the function that builds it
    memory: dict[int, float]  # what it stores, over the matrix's size, in each dimension in which it works
    can_be_additive: bool = True


def _lines() -> Builder:
    from hhobench.multigrid.smoothers.lines import line_smoother

    return line_smoother


def _patches(kind: str) -> Builder:
    from hhobench.multigrid.smoothers.relaxation import patch_smoother

    return partial(patch_smoother, kind=kind)


def _cholesky() -> Builder:
    from hhobench.multigrid.smoothers.cholesky import cholesky_smoother

    return cholesky_smoother


def _lu() -> Builder:
    from hhobench.multigrid.smoothers.lu import LUSmoother

    return LUSmoother


def _own(reference: str) -> Builder:
    from hhobench.multigrid.smoothers.own import OwnSmoother

    return partial(OwnSmoother, load_callable(reference, "smoother"), reference)


SMOOTHERS = {
    "auto": SmootherKind(_lines, {2: 0.2, 3: 0.2}, can_be_additive=False),
    "face": SmootherKind(partial(_patches, "face"), {2: 0.2, 3: 0.2}),
    "edge": SmootherKind(partial(_patches, "edge"), {3: 1.6}),
    "vertex": SmootherKind(partial(_patches, "vertex"), {2: 2.0, 3: 4.5}),
    "cell": SmootherKind(partial(_patches, "cell"), {2: 1.1, 3: 1.1}),
    "incomplete-cholesky": SmootherKind(_cholesky, {2: 2.6, 3: 2.6}, can_be_additive=False),
    "incomplete-lu": SmootherKind(_lu, {2: 3.0, 3: 5.0}, can_be_additive=False),
}
LU_DROP_TOLERANCE = 5e-6


def smoother_kind(name: str) -> SmootherKind:
    """A smoother of the table, or else the user's ``module:callable``, whose memory is a guess."""
    return SMOOTHERS.get(name) or SmootherKind(partial(_own, name), {2: 4.0, 3: 4.0}, can_be_additive=False)
