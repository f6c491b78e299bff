"""Command-line flags for the parameters of a case."""

import json
import tomllib
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from typing import Any

from hhobench.errors import InputError
from hhobench.parameters import PARAMETERS, PROBLEM_PARAMETERS, Case, check_value


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_parameters(parser: ArgumentParser, names: Iterable[str]) -> None:
    group = parser.add_argument_group("parameters")
    for name in names:
        parameter, default = PARAMETERS[name], getattr(Case, name, None)
        if parameter.switch:
            group.add_argument(_flag(name), action="append_const", const="true", help=parameter.help)
            continue
        parts = [parameter.help, parameter.describe(), "" if default is None else f"default {default}"]
        text = "; ".join(filter(None, parts)).replace("%", "%%")
        group.add_argument(_flag(name), action="append", metavar="VALUE", help=text)


def _merged(first: Any, second: Any, key: str | None = None) -> Any:
    """The entries of both tables. Anything else that is given twice must have one value."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {at: _merged(first[at], new, at) if at in first else new for at, new in second.items()}
    if first != second:
        what, advice = (
            ("it", "Give it once: only tables merge.") if key is None else (repr(key), "Give it once.")
        )
        raise InputError(f"{what} is given twice, as {first!r} and {second!r}. {advice}")
    return first


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object, in which a repeated key would otherwise replace the first."""
    return reduce(_merged, ({key: value} for key, value in pairs), {})


def _structured(text: str) -> Any:
    """Parse a vector, a tensor or a table, written in JSON or inline TOML. Other text is returned unchanged."""
    if not text.lstrip().startswith(("[", "{")):
        return text
    with suppress(json.JSONDecodeError, RecursionError):
        return json.loads(text, object_pairs_hook=_table)
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    if text.lstrip().startswith("["):
        return text  # It may be a tensor of unquoted expressions, which the expression parser reads.
    raise InputError(
        f'{text!r} is neither JSON nor inline TOML. Write a table as {{inlet = "sin(y)", wall = 0}}.'
    )


def given_parameters(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The checked values of the flags that were given."""
    given = {}
    for name in names:
        if (texts := getattr(arguments, name)) is not None:
            try:
                values = map(_structured, texts) if name in (*PROBLEM_PARAMETERS, "constants") else texts
                given[name] = reduce(_merged, (check_value(name, value) for value in values))
            except InputError as error:
                raise InputError(f"{_flag(name)}: {error}") from None
    return given
