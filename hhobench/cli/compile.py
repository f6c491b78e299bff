"""``hhobench compile``: fill the kernel cache by solving small cases."""

import itertools
import sys
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from hhobench.cli.samples import samples
from hhobench.errors import InputError, NotApplicable
from hhobench.parameters import check_value
from hhobench.runtime import progress
from hhobench.runtime.folders import cache_folders, write_whole
from hhobench.sweep.units import counted

_FLAGS = {
    "equation": "default: all",
    "dimension": "default: 2 3",
    "degree": "default: 0 1 2",
    "preset": "fast or published; default: fast",
}


def add_arguments(parser: ArgumentParser) -> None:
    for name, text in _FLAGS.items():
        parser.add_argument(f"--{name}", nargs="+", action="extend", metavar="VALUE", help=text)
    parser.epilog = (
        "Kernels suit only the processor that they are compiled on. On a cluster, use a compute node."
    )


def _checked(name: str, text: str) -> Any:
    if name != "dimension":
        return check_value(name, text)
    if text.strip() not in ("2", "3"):
        raise InputError(f"dimension must be 2 or 3, not {text!r}.")
    return int(text)


def _chosen(arguments: Namespace, name: str, default: list[Any]) -> list[Any]:
    texts = [text for given in getattr(arguments, name) or () for text in given.split(",") if text]
    try:
        return list(dict.fromkeys(_checked(name, text) for text in texts)) or default
    except InputError as error:
        raise InputError(f"--{name}: {error}") from None


def _check_cache() -> None:
    probe = cache_folders("kernels")[0] / ".probe"
    try:
        write_whole(probe, b"")
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot keep kernels in {probe.parent} ({error.strerror}). "
            "Set HHOBENCH_CACHE to a folder that can be written."
        ) from None


def _solve_samples(*choice: Any) -> None:
    """Raises `NotApplicable` if none of the samples applies."""
    from hhobench.solvers.api import solve

    cases, refusals = list(samples(*choice)), []
    for case in cases:
        try:
            solve(**case, threads=2)  # One thread would leave out the kernels that share out work.
        except NotApplicable as refusal:
            refusals.append(refusal)
    if len(refusals) == len(cases):
        raise refusals[0]


def _compile(choices: list[Any], reporter: progress.Reporter) -> None:
    refusals = []
    for number, (equation, dimension, degree, preset) in enumerate(choices, 1):
        before, start = len(reporter.kernels), time.monotonic()
        try:
            _solve_samples(equation, dimension, degree, preset)
            outcome = (
                f"{counted(len(reporter.kernels) - before, 'kernel')} in {time.monotonic() - start:.0f} s"
            )
        except NotApplicable as refusal:
            refusals.append(refusal)
            outcome = f"left out. {refusal}"
        choice = f"{equation}, {dimension}D, degree {degree}, {preset}"
        print(f"hhobench: {number}/{len(choices)} {choice}: {outcome}", file=sys.stderr, flush=True)
    if len(refusals) == len(choices):
        raise InputError(f"Nothing was compiled. {refusals[0]}")


def execute(arguments: Namespace) -> int:
    from hhobench.equations.table import EQUATIONS
    from hhobench.store.keys import code_version
    from hhobench.sweep.provenance import kernel_target

    equations = _chosen(arguments, "equation", list(EQUATIONS))
    dimensions, degrees = _chosen(arguments, "dimension", [2, 3]), _chosen(arguments, "degree", [0, 1, 2])
    choices = list(itertools.product(equations, dimensions, degrees, _chosen(arguments, "preset", ["fast"])))
    _check_cache()
    code_version()  # Sweeps look this up in the cache too.
    usual, progress.report = progress.report, (reporter := progress.Reporter(announce=False))
    try:
        _compile(choices, reporter)
    finally:
        progress.report = usual
    print(f"Compiled {counted(len(reporter.kernels), 'new kernel')} into {cache_folders('kernels')[-1]}.")
    print(f"They are for the processor {kernel_target()}. A machine with another one compiles its own.")
    return 0
