"""Progress on standard error: a bar in a terminal or a notebook, and otherwise a line at intervals."""

import sys
import time
from collections import Counter
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

_LINE_EVERY = 15  # seconds


class Progress:
    def __init__(self, shown: bool) -> None:
        console = Console(stderr=True)
        self._shown = shown
        columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        self._bar = Bar(
            *columns,
            TextColumn("{task.description}", markup=False),
            console=console,
            refresh_per_second=2,
            redirect_stdout=False,
            disable=not (shown and (console.is_terminal or console.is_jupyter)),
        )
        self._task = self._bar.add_task("", total=None, visible=False)
        self._counts: Counter[str] = Counter()
        self._total = 0
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def say(self, message: str) -> None:
        if self._shown:
            self.note(message)

    def note(self, message: str) -> None:
        """Say something that the user must know, even if progress is not shown."""
        print(f"hhobench: {message}", file=sys.stderr, flush=True)
        self._last_line = time.monotonic()

    def expect(self, total: int) -> None:
        self._total = total
        self._bar.update(self._task, total=total, visible=True, description="building meshes")

    def count(self, status: str) -> None:
        self._counts[status] += 1
        done = self._counts.total()
        summary = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in self._counts.items())
        self._bar.update(self._task, completed=done, description=summary)
        if self._bar.disable and (done == self._total or time.monotonic() - self._last_line > _LINE_EVERY):
            self.say(f"{done:,}/{self._total:,} cases: {summary}")
