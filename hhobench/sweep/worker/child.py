"""The main loop of a child process: it reads requests on standard input, and writes results on standard output."""

import os
import pickle
import queue
import shutil
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from hhobench.errors import InputError, NotApplicable, RanksDied
from hhobench.runtime import clock, progress
from hhobench.runtime.memory import using_memory
from hhobench.runtime.threads import using_threads
from hhobench.store.artefacts import Stored
from hhobench.store.location import StoreError
from hhobench.sweep.messages import Run, Task, TaskResult
from hhobench.sweep.provenance import open_store
from hhobench.sweep.transport import received
from hhobench.sweep.worker.execute import Execution
from hhobench.sweep.worker.imports import untimed_imports

# A killed driver cannot stop its child processes, so they exit when they have been idle this long.
_IDLE_SECONDS = 120


def _reason(task: Task, error: BaseException) -> str:
    if isinstance(error, InputError | RanksDied):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    file, line = getattr(error, "frame", (frame.filename, frame.lineno))  # A rank's error brings its own.
    return f"{task.kind}: {type(error).__name__}: {error} ({Path(file).name}, line {line})"


def _handle(request: Any, cached: dict[str, Stored], report_clock: Callable[[bool], None]) -> TaskResult:
    """A request is ``(run, path)`` to test writing to the store, or ``(task, threads, memory, exclusive)``."""
    try:
        if isinstance(request[0], Run):
            run, path = request
            open_store(run).write(path, {})
            return TaskResult()
        task, threads, memory, exclusive = request
        store = open_store(task.run)
        report_clock(True)
        try:
            with using_threads(threads), using_memory(memory), untimed_imports():
                return Execution(received(task, store), store, cached, exclusive).run()
        except StoreError:
            raise
        except NotApplicable as error:
            return TaskResult("not_run", str(error))
        except (Exception, SystemExit) as error:
            return TaskResult("failed", _reason(task, error))
    except StoreError as error:
        return TaskResult("fatal", str(error))


def _exit(scratch: str) -> NoReturn:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _read(pipe: BinaryIO, requests: "queue.SimpleQueue[Any]", scratch: str) -> None:
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        _exit(scratch)  # The worker is gone, so abandon the current task.


def serve(scratch: str) -> None:
    # Move the two pipes to other descriptors, so that a solver that prints or reads cannot corrupt them.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(incoming, requests, scratch), daemon=True).start()
    sending = threading.Lock()
    pauses = 0

    def send(message: Any) -> None:
        with sending:
            outgoing.write(pickle.dumps(message))
            outgoing.flush()

    def observe(paused: bool) -> None:
        nonlocal pauses
        with sending:
            pauses += 1 if paused else -1
        send(pauses == 0)

    clock.observers.append(observe)
    progress.report = send
    cached: dict[str, Stored] = {}
    with suppress(queue.Empty):
        while True:
            result = _handle(requests.get(timeout=_IDLE_SECONDS), cached, send)
            sys.stdout.flush()
            send(result)
    _exit(scratch)
