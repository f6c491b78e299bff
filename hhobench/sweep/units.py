"""Parsing and formatting sizes, durations and counts."""

import math
import re
from typing import Any

from hhobench.errors import InputError

_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgtp", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_SECONDS = {
    word: seconds
    for words, seconds in (
        (("ms",), 0.001),
        (("", "s", "sec", "second", "seconds"), 1),
        (("m", "min", "minute", "minutes"), 60),
        (("h", "hour", "hours"), 3600),
        (("d", "day", "days"), 86400),
    )
    for word in words
}


def _quantity(value: Any, units: dict[str, Any]) -> float:
    parts = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]*)", str(value).strip().lower())
    return float(parts[1]) * units.get(parts[2], math.nan) if parts else math.nan


def parse_size(name: str, value: Any) -> int:
    size = _quantity(value, _BYTES)
    if not math.isfinite(size):
        raise InputError(f"{name} must be a size, such as '20 GB' or '512 MiB', not {value!r}.")
    return int(size)


def parse_duration(name: str, value: Any) -> float:
    seconds = _quantity(value, _SECONDS)
    if not 0 < seconds < math.inf:
        raise InputError(f"{name} must be seconds above 0, or a time such as '10 min', not {value!r}.")
    return seconds


def parse_count(name: str, value: Any, maximum: int = 1024) -> int:
    count = _quantity(value, {"": 1})
    if not (count.is_integer() and 1 <= count <= maximum):
        raise InputError(f"{name} must be a whole number from 1 to {maximum}, not {value!r}.")
    return int(count)


def format_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
