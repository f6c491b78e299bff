"""The main loop of a `Process`: requests come on standard input, and receipts leave on standard output."""

import os
import pickle
import queue
import shutil
import sys
import threading
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from hhobench.errors import InputError, NotApplicable
from hhobench.runtime import clock
from hhobench.runtime.threads import using_threads
from hhobench.store.artefacts import Stored
from hhobench.store.location import StoreError
from hhobench.store.store import Store
from hhobench.sweep.imports import untimed_imports
from hhobench.sweep.jobs import Job, Receipt, Run
from hhobench.sweep.provenance import machine, suite_version
from hhobench.sweep.workshop import Workshop


@cache
def _join(run: Run) -> Store:
    """Each process checks for itself, since workers may join a run late."""
    host = machine()["host"]
    if suite_version() != run.version:
        raise StoreError(
            f"A worker on {host} has hhobench {suite_version()}, but the run was started with {run.version}. "
            "Install the same version everywhere, and leave it unchanged during a run."
        )
    sys.path += [folder for folder in run.solver_path if folder not in sys.path]
    try:
        return Store(run.store)
    except StoreError as error:
        raise StoreError(
            f"A worker on {host} cannot see the store. {error} Use a shared folder or an object store."
        ) from None


def _reason(job: Job, error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{job.kind}: {type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


def _answer(request: tuple[Any, ...], held: dict[str, Stored], running: Callable[[bool], None]) -> Receipt:
    try:
        if isinstance(request[0], Run):
            run, probe = request
            _join(run).write(probe, {})
            return Receipt()
        job, threads, alone = request
        store = _join(job.run)
        running(True)
        try:
            with using_threads(threads), untimed_imports():
                return Workshop(job, store, held, alone).work()
        except StoreError:
            raise
        except NotApplicable as error:
            return Receipt("not_run", str(error))
        except (Exception, SystemExit) as error:
            return Receipt("failed", _reason(job, error))
    except StoreError as error:
        return Receipt("fatal", str(error))


def _read(pipe: BinaryIO, requests: "queue.SimpleQueue[Any]", scratch: str) -> None:
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        # The worker is gone, so nobody waits for the present job.
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)


def serve(scratch: str) -> None:
    # Whatever a solver prints or reads must stay out of the two pipes.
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
    held: dict[str, Stored] = {}
    while True:
        receipt = _answer(requests.get(), held, send)
        sys.stdout.flush()
        send(receipt)
