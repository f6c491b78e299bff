"""Which code and which machine gave a result."""

import json
import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from hhobench import __version__
from hhobench.store.keys import code_version
from hhobench.store.location import StoreError
from hhobench.store.store import Store
from hhobench.sweep.messages import Run

_PACKAGE = Path(__file__).resolve().parents[1]
_CPU_INFO = Path("/proc/cpuinfo")
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(_PACKAGE.parent), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=20).stdout.strip()


@cache
def commit() -> str:
    """The git commit, from the wheel, the checkout or pip's record of a git URL. Empty if it is unknown."""
    with suppress(OSError):
        return (_PACKAGE / "commit.txt").read_text().strip()
    if (_PACKAGE.parent / ".git").exists():
        with suppress(OSError, subprocess.SubprocessError):
            return _git("rev-parse", "HEAD") + ("+dirty" if _git("status", "--porcelain", "hhobench") else "")
    with suppress(metadata.PackageNotFoundError, KeyError, ValueError):
        origin = json.loads(metadata.distribution("hhobench").read_text("direct_url.json") or "")
        return str(origin["vcs_info"]["commit_id"])
    return ""


def suite_version() -> str:
    """What the driver and its workers must agree on: the numerical code, and the code that runs tasks."""
    tasks = code_version("hhobench.sweep.worker.child")
    return f"{__version__} (code {code_version()}, tasks {tasks[:6]})"


def kernel_target() -> str:
    """LLVM's name for the processor that kernels are compiled for."""
    from llvmlite.binding import get_host_cpu_name

    return os.environ.get("NUMBA_CPU_NAME") or str(get_host_cpu_name())


def _cpu() -> str:
    with suppress(OSError):
        for line in _CPU_INFO.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    if sys.platform == "darwin":
        with suppress(OSError, subprocess.SubprocessError):
            command = ["sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(
                command, capture_output=True, text=True, check=True, timeout=20
            ).stdout.strip()
    return platform.processor() or platform.machine()


@cache
def machine() -> dict[str, str]:
    versions = {"hhobench": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items())
    target = f" (kernels for {kernel_target()})" if os.environ.get("NUMBA_CPU_NAME") else ""
    return {"libraries": libraries, "cpu": _cpu() + target, "host": platform.node()}


@cache
def open_store(run: Run) -> Store:
    """Check the version and open the store. Every process does so, since workers may join a run late."""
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
