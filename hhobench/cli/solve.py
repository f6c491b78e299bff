"""``hhobench solve``: solve one case, without importing Dask, Zarr, xarray or matplotlib."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from hhobench.cli.files import writing
from hhobench.cli.flags import add_parameters, given_parameters
from hhobench.cli.pictures import add_picture_arguments, picture_writer
from hhobench.errors import InputError
from hhobench.parameters import PARAMETERS, make_case
from hhobench.sweep.units import parse_count
from hhobench.sweep.worker.imports import untimed_imports

_FLAGS = [name for name in PARAMETERS if name != "mesh"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("mesh", help=PARAMETERS["mesh"].help)
    parser.add_argument("--threads", metavar="N", help="default: every core, or with --ranks one for each")
    parser.add_argument(
        "--memory-limit", metavar="SIZE", help="refuse a case estimated to need more; default: the machine's"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument(
        "--output",
        metavar="FILE.vtu",
        help="write the solution for ParaView; FILE.pvtu by rank, FILE.pvd by time",
    )
    parser.add_argument(
        "--export-system", metavar="FILE.npz", help="write the finest matrix (CSR), rhs and solution"
    )
    add_picture_arguments(parser)
    add_parameters(parser, _FLAGS)


def _target(flag: str, given: str | None, suffix: str, mesh: str) -> Path | None:
    """Check an output path before the solve, so that a mistyped one does not waste the solve."""
    if given is None:
        return None
    path = Path(given).expanduser()
    if path.suffix.lower() not in ((suffix, ".pvtu", ".pvd") if suffix == ".vtu" else (suffix,)):
        raise InputError(f"{flag} writes a {suffix} file, and {given!r} does not end in {suffix}.")
    if not path.parent.is_dir():
        raise InputError(f"{flag}: the folder {path.parent} does not exist.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{flag}: {path} cannot be written.")
    if path.exists() and Path(mesh).is_file() and path.samefile(mesh):
        raise InputError(f"{flag}: {path} is the mesh. Give another name.")
    return path


def _export(solver: Any, result: Any, path: Path) -> None:
    import numpy as np

    matrix = solver.matrix()
    arrays = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    if result.solution is None:
        print(f"hhobench: there is no solution, so {path} has only the system.", file=sys.stderr)
    else:
        arrays["solution"] = result.solution.unknowns
    with writing(path), path.open("wb") as file:
        # The entries `format` and `shape` let scipy.sparse.load_npz read the matrix.
        np.savez(file, **arrays, rhs=solver.rhs(), format=b"csr")


def _is_first_process(arguments: Namespace) -> bool:
    """Under a launcher, the processes that were given the same command share it, and only the first prints."""
    from hhobench.runtime.launch import given_ranks, is_first_given, is_launched_directly

    is_asked = arguments.ranks not in (None, ["1"])
    if not (is_asked or (arguments.ranks is None and is_launched_directly())):
        return True
    try:
        world = given_ranks()
    except InputError:
        if is_first_given():
            raise
        raise SystemExit(0) from None
    if not world:
        return True
    if not is_asked:
        if len(set(world.allgather(repr(arguments)))) > 1:
            return True
        arguments.ranks = [str(world.Get_size())]
    if world.Get_rank():
        sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    return bool(world.Get_rank() == 0)


def _write_piece(path: Path, *piece: Any) -> None:
    from hhobench.report.pictures.vtu import write_piece

    with writing(path):
        write_piece(path, *piece)


def _with_series(solver: Any, path: Path) -> Any:
    """Solve, and write each time as it is reached, so that memory does not limit their number."""
    from hhobench.report.pictures.vtu import Series

    series = Series(path)
    solver._observer = series.add
    with writing(path):
        result = solver.solve()
        series.finish()
    return result


def execute(arguments: Namespace) -> int:
    is_first = _is_first_process(arguments)
    parameters = given_parameters(arguments, _FLAGS)
    threads = None if arguments.threads is None else parse_count("--threads", arguments.threads)
    output = _target("--output", arguments.output, ".vtu", arguments.mesh)
    system = _target("--export-system", arguments.export_system, ".npz", arguments.mesh)
    write_picture = picture_writer(arguments)
    case = make_case({"mesh": arguments.mesh, **parameters})
    if system and case.ranks > 1:
        raise InputError("--export-system writes the system of one process. Leave out --ranks.")
    if system and "end_time" in parameters:
        raise InputError("--export-system writes one system, and with --end-time each step has its own.")
    if (is_series := bool(output and output.suffix.lower() == ".pvd")) and "end_time" not in parameters:
        raise InputError("--output: a .pvd file is a series in time, and needs --end-time.")
    by_piece = output if output and output.suffix.lower() == ".pvtu" and case.ranks > 1 else None

    from hhobench.report.terminal.result import result_text
    from hhobench.solvers.api import setup
    from hhobench.solvers.steps import measured

    # Mesh readers and solvers may print. Keep that out of standard output, which may be JSON.
    with redirect_stdout(sys.stderr), untimed_imports():
        if case.ranks > 1:
            from hhobench.solvers.launched import solve_with_ranks

            write = partial(_write_piece, by_piece) if by_piece else None
            is_joined = bool(arguments.plot or (output and not by_piece))
            result = solve_with_ranks(case, threads, arguments.memory_limit, write, is_joined)
        else:
            solver = setup(arguments.mesh, threads=threads, memory_limit=arguments.memory_limit, **parameters)
            result = _with_series(solver, output) if output and is_series else solver.solve()
            output = None if is_series else output
        result = measured(result, "refinements" in parameters)
    if not is_first:
        return 0  # A launcher would end the first process, perhaps before it has said why.
    for note in result.notes:
        print(f"hhobench: {note}", file=sys.stderr)
    print(json.dumps(result.to_dict(), allow_nan=False) if arguments.json else result_text(result))
    if system:
        _export(solver, result, system)
    if output and (result.status == "failed" if by_piece else result.solution is None):
        print(f"hhobench: there is no solution to write to {output}.", file=sys.stderr)
    elif output and not by_piece:
        from hhobench.report.pictures.vtu import write_vtu

        with writing(output):
            write_vtu(result, output)
    write_picture(result)
    return 0 if result.status == "converged" else 1
