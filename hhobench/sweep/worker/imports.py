"""Keeping imports out of timings. This replaces ``__import__``, so it is only for hhobench's own processes."""

import builtins
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hhobench.runtime import clock


@contextmanager
def untimed_imports() -> Iterator[None]:
    """Pause the clock during imports, which would add up to a second to the first step that uses a library."""
    plain_import, state = builtins.__import__, threading.local()

    def untimed(name: str, *arguments: Any, **keywords: Any) -> Any:
        if name in sys.modules or getattr(state, "importing", False):
            return plain_import(name, *arguments, **keywords)
        state.importing = True
        try:
            with clock.paused():
                return plain_import(name, *arguments, **keywords)
        finally:
            state.importing = False

    builtins.__import__ = untimed
    try:
        yield
    finally:
        builtins.__import__ = plain_import
