"""A lock for each machine and user. Ordinary tasks share it, and an exclusive task holds it alone.

It uses `flock`. Where that fails, as on many NFS and Lustre folders, each holder leaves a marker file instead.
"""

import os
import platform
import random
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from platformdirs import user_cache_path

Poll = Callable[[], None]
# Not TMPDIR, which a queue may set apart for each job.
_SHARED_TEMPORARY = Path("/tmp") if os.name == "posix" else Path(tempfile.gettempdir())
_WAIT = 0.01  # seconds between attempts
_CLOCK_SLACK = 5  # seconds by which a process's start time may be off


def _folder() -> Path:
    """The user's cache or, if that is read-only, a folder of the user's own among the temporary files."""
    with suppress(OSError):
        folder = user_cache_path("hhobench") / "machines"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = _SHARED_TEMPORARY / f"hhobench-locks-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != user:
        raise PermissionError(f"{folder} belongs to another user")
    return folder


def _flock(files: ExitStack, path: Path, exclusive: bool, poll: Poll) -> None:
    import fcntl

    file = files.enter_context(path.open("a+b"))
    while True:
        try:
            return fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            poll()
            time.sleep(_WAIT)


def _lock_with_flock(held: ExitStack, stem: Path, exclusive: bool, poll: Poll) -> None:
    # Hold the entry lock while waiting for exclusive access, so later tasks cannot starve this one.
    with ExitStack() as entry:
        _flock(entry, Path(f"{stem}.entry"), exclusive, poll)
        _flock(held, Path(f"{stem}.tasks"), exclusive, poll)


def _is_held(marker: Path) -> bool:
    """Whether the process that left this marker still runs. One that started later only has the same id."""
    try:
        process_id, made_at = map(int, marker.name.split("-")[:2])
        process = psutil.Process(process_id)
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < made_at + _CLOCK_SLACK
    except (psutil.Error, ValueError):
        return False


def _others_hold(own: Path, kind: str) -> bool:
    for marker in own.parent.glob(f"*.{kind}"):
        if marker != own:
            if _is_held(marker):
                return True
            marker.unlink(missing_ok=True)
    return False


def _lock_with_markers(held: ExitStack, stem: Path, exclusive: bool, poll: Poll) -> None:
    """Each task leaves its marker before it looks for others, so of any two at least one sees the other."""
    name = f"{os.getpid()}-{int(time.time())}-{uuid.uuid4().hex}.{'exclusive' if exclusive else 'shared'}"
    own = Path(f"{stem}.holders", name)
    own.parent.mkdir(exist_ok=True)
    held.callback(own.unlink, missing_ok=True)
    while True:
        if not _others_hold(own, "exclusive"):
            own.touch()
            if not _others_hold(own, "exclusive"):
                break
            own.unlink()
        poll()
        time.sleep(random.uniform(_WAIT, 5 * _WAIT))  # Two that gave way to each other must not meet again.
    while exclusive and _others_hold(own, "shared"):
        poll()
        time.sleep(_WAIT)


@contextmanager
def machine_lock(exclusive: bool, poll: Poll) -> Iterator[bool]:
    """Yields whether the lock is held exclusively. ``poll`` is called while waiting, and may raise."""
    with ExitStack() as held:
        try:
            stem = _folder() / (platform.node() or "machine")
            try:
                _lock_with_flock(held, stem, exclusive, poll)
            except (ImportError, OSError):
                _lock_with_markers(held, stem, exclusive, poll)
        except OSError:  # Nothing can be written. The task runs, and its result says that it was not alone.
            exclusive = False
        yield exclusive
