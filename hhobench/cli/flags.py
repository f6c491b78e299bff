"""Command-line flags for the parameters of a case."""

import json
import tomllib
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import suppress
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
            group.add_argument(_flag(name), action="store_const", const="true", help=parameter.help)
            continue
        parts = [parameter.help, parameter.describe(), "" if default is None else f"default {default}"]
        group.add_argument(
            _flag(name), metavar="VALUE", help="; ".join(filter(None, parts)).replace("%", "%%")
        )


def _structured(text: str) -> Any:
    """Parse a tensor or a table by tag, written in JSON or inline TOML. Other text is returned unchanged."""
    if not text.lstrip().startswith(("[", "{")):
        return text
    with suppress(ValueError, RecursionError):
        return json.loads(text)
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
        if (text := getattr(arguments, name)) is not None:
            try:
                given[name] = check_value(name, _structured(text) if name in PROBLEM_PARAMETERS else text)
            except InputError as error:
                raise InputError(f"{_flag(name)}: {error}") from None
    return given
