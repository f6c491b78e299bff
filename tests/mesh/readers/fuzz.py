"""Damage each test file many times, and load it under caps on memory and time.

Usage: python tests/mesh/readers/fuzz.py COUNT [SEED [PATTERN]]. It prints each outcome that is neither a mesh nor an
InputError. The formats that are read in a separate process are left out: there, any failure is an InputError.
"""

import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from conftest import NODES, SAMPLES

from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh
from hhobench.mesh.spec import mesh_files

MEMORY, SECONDS = 2**30, 10
WORDS = [
    b"",
    b"-1",
    b"0",
    b"1",
    b"2",
    b"3",
    b"7",
    b"42",
    b"0.5",
    b"nan",
    b"inf",
    b"1e308",
    b"1e-320",
    b"x",
    b"\xff",
    b"\0",
]
WORDS += [
    b"300000000",
    b"4294967296",
    b"9" * 19,
    b"-" + b"9" * 19,
    b"9" * 5000,
    "²".encode(),
    b"\n",
    b"*",
    b"(",
    b'"',
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        kind, at = rng.random(), rng.randrange(len(data) + 1)
        if kind < 0.55 and (words := list(re.finditer(rb"[\w.+-]+", data))):
            # Most of a file is coordinates and nodes, so the words near keywords get a share of their own.
            keywords = [number for number, word in enumerate(words) if word[0][:1].isalpha()] or [0]
            near = words[min(rng.choice(keywords) + rng.randrange(4), len(words) - 1)]
            word = rng.choice([near, rng.choice(words)])
            other = rng.choice(WORDS) if rng.random() < 0.8 else rng.choice(words)[0]
            data = data[: word.start()] + other + data[word.end() :]
        elif kind < 0.8 and (lines := data.splitlines(keepends=True)):
            first = rng.randrange(len(lines))
            chosen = slice(first, first + rng.choice([1, 1, 2, 10]))
            lines[chosen] = rng.choice([[], 2 * lines[chosen], [rng.choice(lines)]])
            data = b"".join(lines)
        elif kind < 0.9:
            data = data[:at] + bytes([rng.choice([0, 255, rng.randrange(256)])]) + data[at + 1 :]
        else:
            data = data[:at]
    return data


def meshes_in(folder, pattern):
    shutil.copytree(Path(__file__).parents[1] / "files", folder, dirs_exist_ok=True)
    for name, data in (SAMPLES | {"3d-text.1.node": NODES}).items():
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    for path in sorted(folder.glob(pattern)):
        if not re.search(r"\.(exo|med|cgns|vtkhdf)", path.name):
            with suppress(InputError):
                load_mesh(path)  # This also compiles the kernels, before any cap is set.
                yield path


def too_slow(*_):
    raise SystemError(f"more than {SECONDS} s")


def main(count, seed="0", pattern="*"):
    with tempfile.TemporaryDirectory() as folder:
        meshes, outcomes = list(meshes_in(Path(folder), pattern)), Counter()
        with suppress(ValueError):  # macOS has no such limit.
            resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + MEMORY,) * 2)
        signal.signal(signal.SIGPROF, too_slow)
        warnings.simplefilter("error")
        for mesh in meshes:
            files = mesh_files(mesh)
            for number in range(int(count)):
                rng = random.Random(f"{seed} {mesh.name} {number}")
                file = rng.choice(files)
                file.write_bytes(damaged(original := file.read_bytes(), rng))
                signal.setitimer(signal.ITIMER_PROF, SECONDS)
                try:
                    load_mesh(mesh)
                    outcomes["read"] += 1
                except InputError:
                    outcomes["refused"] += 1
                except Exception as error:
                    outcomes["failed"] += 1
                    last = [
                        frame
                        for frame in traceback.extract_tb(error.__traceback__)
                        if "hhobench" in frame.filename
                    ][-1]
                    print(
                        f"{Path(last.filename).name}:{last.lineno} {error!r:.110} in {mesh.name}, case {number}"
                    )
                finally:
                    signal.setitimer(signal.ITIMER_PROF, 0)
                    file.write_bytes(original)
    print(f"{len(meshes)} meshes, " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
    return "failed" in outcomes


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
