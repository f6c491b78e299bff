"""The small process that a launcher starts for each rank. It runs the rank as its child, and reports how that ended.

Each launcher words a rank's death in its own way, and MPICH's waits for ever if one on another machine calls exit.
"""

import json
import os
import shutil
import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

FINISHED = 86  # A rank's exit status when its work is done. A library that exits might give 0.


def tell(folder: Path, *event: Any) -> None:
    """A line for the process that called the launcher."""
    with suppress(OSError):
        os.write(1, f"{folder.name}: {json.dumps(event)}\n".encode())


def _end_with_caller(folder: Path, rank: int) -> None:
    """The launcher passes its input on to rank 0, at least. The caller writes one byte, and then keeps it open."""
    with suppress(OSError):
        if os.read(0, 1) and not os.read(0, 1):
            shutil.rmtree(folder, ignore_errors=True)
            os.kill(rank, signal.SIGKILL)


def watch(folder: str, count: int) -> None:
    if (rank := os.fork()) == 0:
        from hhobench.runtime.rank_program import serve

        serve(Path(folder), count)
    threading.Thread(target=_end_with_caller, args=(Path(folder), rank), daemon=True).start()
    if (status := os.waitstatus_to_exitcode(os.waitpid(rank, 0)[1])) != FINISHED:
        tell(Path(folder), "died", status)
        os.kill(os.getpid(), signal.SIGKILL)  # This is a death at which every launcher ends the others.
    os._exit(0)
