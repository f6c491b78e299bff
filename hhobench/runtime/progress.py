"""What the user is told while kernels are compiled."""

import sys
from pathlib import Path


def compiling(name: str) -> None:
    global _said
    if not _said:
        _said = True
        print("hhobench: compiling kernels; they are kept for later runs.", file=sys.stderr, flush=True)


def compiled() -> None:
    pass


def not_kept(folder: Path, error: OSError) -> None:
    print(f"hhobench: cannot keep kernels in {folder} ({error.strerror}).", file=sys.stderr)


_said = False
