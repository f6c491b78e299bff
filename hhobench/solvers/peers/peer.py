"""What hhobench needs to know about a peer. Each peer's module fills in one `Peer`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from hhobench.solvers.peers.system import LinearSystem, Solve

Settings = dict[str, Any]


@dataclass(frozen=True)
class Peer:
    # Takes the system, and the settings as keywords. Entering it does the set-up, and leaving it frees that.
    prepare: Callable[..., AbstractContextManager[Solve]]
    # The fastest settings for a system, as found by benchmarks/targets/peer_settings.py.
    tuned_settings: Callable[[LinearSystem], Settings]
    load: Callable[[], object]  # loads the library, and raises ImportError or OSError if it is missing
    version: Callable[[], str]
    install: str  # the command that installs the library
    is_direct: bool = False
    needs_symmetry: bool = False


def installed_versions(*distributions: str) -> str:
    """The names and versions of those Python distributions that are installed."""
    versions = [
        f"{name} {found.version}"
        for name in distributions
        for found in list(metadata.distributions(name=name))[:1]
    ]
    return ", ".join(versions) or "not installed"


def has_high_contrast(system: LinearSystem) -> bool:
    """Whether the diagonal varies by more than a factor of 100, as with rough coefficients or thin cells."""
    low, high = np.percentile(system.matrix.diagonal()[:: system.block_size], [5, 95])
    return bool(high > 100 * low)


def is_convective(system: LinearSystem) -> bool:
    """Whether the matrix is far from symmetric, as when convection leads in the cells."""
    return not system.symmetric and bool(
        abs(system.matrix - system.matrix.T).sum() > 0.2 * abs(system.matrix).sum()
    )
