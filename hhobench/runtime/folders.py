"""Where hhobench keeps what it can make again, such as compiled kernels."""

import os
import uuid
from pathlib import Path

from platformdirs import user_cache_path


def cache_folders(name: str) -> list[Path]:
    """The folders to look in, in order. The user's own cache follows a chosen one that is read-only."""
    own = user_cache_path("hhobench") / name
    chosen = os.environ.get("HHOBENCH_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    if not chosen:
        return [own]
    folder = Path(chosen).expanduser().absolute() / name
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110
    return [folder] if os.access(nearest, os.W_OK) and nearest.is_dir() else [folder, own]


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that a reader sees all of it or none. This needs no lock, even on NFS."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
