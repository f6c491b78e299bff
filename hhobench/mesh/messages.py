"""How messages to the user write cells, counts and points."""

from hhobench.runtime.arrays import Floats


def counted_from_zero(element: int) -> str:
    return f"cell {element} (counting from 0)"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def point_text(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in point)})"
