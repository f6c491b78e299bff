"""The entry point: it runs the chosen command, and turns errors into one message and an exit code."""

import argparse
import atexit
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from hhobench import __version__
from hhobench.errors import InputError, RanksDied, suggest

# Only the chosen command's module is imported.
COMMANDS = {
    "run": "run a pipeline's cases that the store lacks",
    "solve": "solve one case",
    "status": "show what is done, failed and left in a store",
    "report": "write a store's results as HTML, tables and figures",
    "plot": "plot any result in a store against any parameter",
    "table": "print or write one table of the methods in a store",
    "compare": "list what changed between two sets of results",
    "mesh": "describe a mesh and its hierarchy",
    "compile": "compile kernels ahead of the first run",
    "prune": "remove stored operators and meshes; results stay",
}
_EXIT_CODES = "exit codes: 0 every case that ran converged; 1 some did not, or a regression; 2 bad input"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.given: dict[str, Any] = {}
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def flags(self) -> dict[str, bool]:
        """Each flag, and whether it takes a value."""
        return {flag: action.nargs is None for action in self._actions for flag in action.option_strings}


class _Once(argparse.Action):
    """Store a flag's value, and refuse a second one, which argparse would put in its place."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = parser.given.setdefault(self.dest, value)
        if earlier is not value and earlier != value:
            raise InputError(f"{flag} is given twice, as {earlier!r} and {value!r}. Give it once.")
        setattr(namespace, self.dest, value)


def _overview() -> _Parser:
    parser = _Parser(
        prog="hhobench",
        description="Geometric multigrid for hybrid high-order methods, inside a benchmark suite.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"hhobench {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _joined(words: Sequence[str], flags: dict[str, bool]) -> list[str]:
    """Rewrite ``--source -2*x`` as ``--source=-2*x``, since argparse would take the value for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and flags.get(joined[-1]) and re.match("-[^-]", word) and word not in flags:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _dispatch(words: Sequence[str]) -> int:
    if not words or words[0].startswith("-"):
        _overview().parse_args(words or ["--help"])
    if words[0] not in COMMANDS:
        raise InputError(f"Unknown command {words[0]!r}. {suggest(words[0], COMMANDS)}")
    command = import_module(f"hhobench.cli.{words[0]}")
    summary = COMMANDS[words[0]]
    parser = _Parser(
        prog=f"hhobench {words[0]}", description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
    )
    command.add_arguments(parser)
    flags = parser.flags()
    rest = _joined(words[1:], flags)
    for flag in (word.partition("=")[0] for word in rest if word.startswith("--")):
        if flag == "--":
            break
        if flag not in flags:
            raise InputError(f"Unknown flag {flag}. {suggest(flag.replace('_', '-'), flags)}")
    return int(command.execute(parser.parse_args(rest)))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"hhobench: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # Python's last collection would visit all that the compiler has made, only to free memory.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = _dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
        return code
    except InputError as error:
        # The message may quote a store's URL, so remove any credentials from it.
        message = re.sub(r"(://[^\s?]*)\?\S*", r"\1", re.sub(r"://\S*@", "://", str(error)))
        print(f"hhobench: {message}", file=sys.stderr)
        return 2
    except RanksDied as error:
        print(f"hhobench: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("hhobench: the machine ran out of memory.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("hhobench: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader closed the pipe, as `| head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
