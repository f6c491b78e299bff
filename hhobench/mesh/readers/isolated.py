"""Calling a reader in a separate process, with limits on its time and memory.

On a damaged file, other projects' readers can crash, loop for ever, print, exit or use all the memory.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from hhobench.errors import InputError
from hhobench.mesh.readers.text import decoded, is_packed, refuse_placeholder, unpacked
from hhobench.runtime.pipes import survive_broken_pipes

Result = TypeVar("Result")
_PROGRAM = (
    "import sys; sys.path.insert(0, sys.argv[1]); from hhobench.mesh.readers.isolated import serve; serve()"
)
# HDF5's locks fail on many network file systems, and reading needs none.
_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "NO_COLOR": "1",
    "PYTHONWARNINGS": "ignore",
    "HDF5_USE_FILE_LOCKING": "FALSE",
}


@contextmanager
def uncompressed(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy of what it unpacks to."""
    refuse_placeholder(unpacked(path, 256))
    if not is_packed(path):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory(prefix="hhobench-") as folder:
        (copy := Path(folder, path.stem)).write_bytes(unpacked(path))
        yield copy


def isolated(
    name: str, files: Sequence[Path], reader: Callable[..., Result], *arguments: Any
) -> tuple[Result, str]:
    """What `reader` returns, and what it printed. `name` is that of the format, and `files` set the limits."""
    survive_broken_pipes()
    size = sum(file.stat().st_size for file in files)
    with tempfile.TemporaryDirectory(prefix="hhobench-") as folder:
        output = Path(folder, "result")
        finished = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM, Path(__file__).parents[3]],
            input=pickle.dumps((name, size, output, reader, arguments)),
            capture_output=True,
            env=os.environ | _SETTINGS,
        )
        if finished.returncode or not output.exists():
            raise InputError(
                f"the library that reads {name} crashed, or ran out of time or memory. The file may be damaged."
            )
        result = pickle.loads(output.read_bytes())
    if isinstance(result, InputError):
        raise result
    return result, decoded(finished.stdout + finished.stderr)


def _limit_resources(size: int) -> None:
    """Allow far more than a valid file of this many bytes needs. A system may lack any of these limits."""
    with suppress(ImportError):
        import resource

        for kind, most in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_CPU, 10 + size // 100_000),
            (resource.RLIMIT_AS, 2**32 + 500 * size),
        ):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))


def serve() -> None:
    """The program of the separate process."""
    name, size, output, reader, arguments = pickle.load(sys.stdin.buffer)
    _limit_resources(size)
    try:
        result = reader(*arguments)
    except InputError as error:
        result = error
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0].removesuffix("modules")
        result = InputError(f"reading {name} needs the package {package}: pip install 'hhobench[formats]'.")
    except (Exception, SystemExit) as error:
        detail = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        result = InputError(f"it could not be read as {name} ({detail}).")
    output.write_bytes(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
