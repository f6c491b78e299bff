"""How messages to the user write cells, counts, points and tags."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from hhobench.runtime.arrays import Floats

PERIODIC = "The file's periodic links are not used: those faces are boundary, unless the parameter periodic pairs them."


def counted_from_zero(element: int) -> str:
    return f"cell {element} (counting from 0)"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tags_once(by_tag: Mapping[str, Any]) -> list[str]:
    """The tags to print. A named group is also listed under its number, with the same value, and that is left out.

    If more numbers than names have one value, some group has no name, so all those numbers stay.
    """
    values = {tag: repr(value) for tag, value in by_tag.items()}
    counts = Counter((value, tag.lstrip("-").isdigit()) for tag, value in values.items())
    return [
        tag
        for tag, value in values.items()
        if not tag.lstrip("-").isdigit() or counts[value, True] > counts[value, False]
    ]


def point_text(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in point)})"
