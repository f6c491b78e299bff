"""Measure a sweep's overhead for each case, the time to rerun a finished one, and the speed-up on two workers.

    python benchmarks/targets/sweep_overhead.py [--cases 2000 20000] [--equal 120]

Each figure is the wall time of a whole `hhobench run` process, on a new store.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hhobench

TINY, EQUAL = "cartesian2d:4", "cartesian2d:192"


def write_pipeline(folder: Path, mesh: str, count: int, preset: str) -> Path:
    """Cases that differ only in an iteration limit that none of them reaches."""
    path = folder / f"cases-{count}.toml"
    limits = list(range(200, 200 + count))
    path.write_text(f'[[cases]]\nmesh = "{mesh}"\npreset = "{preset}"\nmax_iterations = {limits}\n')
    return path


def run(pipeline: Path, store: Path, workers: int) -> float:
    program = "import sys; from hhobench.cli import main; sys.exit(main())"
    arguments = ["run", str(pipeline), "--store", str(store), "--workers", str(workers)]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - start


def overhead(folder: Path, count: int) -> None:
    pipeline, store = write_pipeline(folder, TINY, count, "fast"), folder / f"tiny-{count}.zarr"
    seconds = run(pipeline, store, workers=1)
    solving = float(hhobench.open_results(store).seconds.sel(phase="solve").sum())
    print(f"{count:,} tiny cases, one worker: {seconds:.1f} s")
    print(f"  added to each case: {1000 * (seconds - solving) / count:.1f} ms (target: under 30, and flat)")
    print(f"  rerun: {run(pipeline, store, workers=1):.2f} s (target: under 5 at 2,000 cases)")


def speed_up(folder: Path, count: int) -> None:
    pipeline = write_pipeline(folder, EQUAL, count, "published")
    one, two = (run(pipeline, folder / f"equal-{workers}.zarr", workers) for workers in (1, 2))
    print(f"{count} equal cases: {one:.1f} s on one worker, {two:.1f} s on two")
    print(f"  speed-up: {one / two:.2f} (target: 1.7)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, nargs="*", default=[2000, 20000], help="numbers of tiny cases")
    parser.add_argument("--equal", type=int, default=120, help="cases for the speed-up; 0 skips it")
    arguments = parser.parse_args()
    for preset in ("fast", "published"):  # compiles the kernels
        hhobench.solve("cartesian2d:32", preset=preset)
    hhobench.solve(TINY)
    with tempfile.TemporaryDirectory() as folder:
        for count in arguments.cases:
            overhead(Path(folder), count)
        if arguments.equal:
            speed_up(Path(folder), arguments.equal)


if __name__ == "__main__":
    main()
