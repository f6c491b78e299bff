"""The names that an expression may use. NumPy's names are among them, so that callables can be traced."""

import math
from collections.abc import Callable
from functools import partial, reduce

from hhobench.problem.expressions.graph import COORDINATES, Node, apply, number

VALUES = {**dict(zip("xyz", COORDINATES, strict=True)), "pi": number(math.pi), "e": number(math.e)}

_PLAIN = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt cbrt abs sign floor erf"
# Each function's number of arguments (None for two or more), and the function that builds its node.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Node]]] = {
    **{name: (1, partial(apply, name)) for name in _PLAIN.split()},
    "atan2": (2, partial(apply, "atan2")),
    "pow": (2, partial(apply, "power")),
    "where": (3, partial(apply, "where")),
    "log2": (1, lambda a: apply("log", a) / math.log(2)),
    "log10": (1, lambda a: apply("log", a) / math.log(10)),
    "ceil": (1, lambda a: -apply("floor", -a)),
    "mod": (2, lambda a, b: a - b * apply("floor", a / b)),
    "hypot": (None, lambda *sides: apply("sqrt", sum(side * side for side in sides))),
    "min": (None, lambda *values: reduce(lambda a, b: apply("where", apply("<", b, a), b, a), values)),
    "max": (None, lambda *values: reduce(lambda a, b: apply("where", apply("<", a, b), b, a), values)),
}
_SYNONYMS = {
    "ln": "log",
    "power": "pow",
    "minimum": "min",
    "maximum": "max",
    "absolute": "abs",
    "fabs": "abs",
}
_SYNONYMS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
FUNCTIONS |= {synonym: FUNCTIONS[name] for synonym, name in _SYNONYMS.items()}

# Operators, by the name of NumPy's ufunc.
OPERATORS: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, name) for name in ("add", "subtract", "multiply", "divide", "power")},
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "remainder": FUNCTIONS["mod"][1],
    "floor_divide": lambda a, b: apply("floor", a / b),
    "less": partial(apply, "<"),
    "less_equal": partial(apply, "<="),
    "greater": lambda a, b: apply("<", b, a),
    "greater_equal": lambda a, b: apply("<=", b, a),
    "equal": partial(apply, "=="),
    "not_equal": lambda a, b: apply("not", apply("==", a, b)),
    **dict.fromkeys(("logical_and", "bitwise_and"), partial(apply, "and")),
    **dict.fromkeys(("logical_or", "bitwise_or"), partial(apply, "or")),
    **dict.fromkeys(("logical_not", "invert"), partial(apply, "not")),
}
