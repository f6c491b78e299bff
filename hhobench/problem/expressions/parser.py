"""Parsing text into a graph. Python's `ast` gives the syntax tree, and no part of the text is ever executed."""

import ast
import math
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import TypeVar

from hhobench.errors import InputError, suggest
from hhobench.problem.expressions.graph import ONE, ZERO, Node, apply, number, shared, variable
from hhobench.problem.expressions.names import Names, names_of
from hhobench.problem.expressions.normals import NORMAL_NAMES, BoundaryNames
from hhobench.problem.expressions.thresholds import Convert, read_threshold
from hhobench.problem.expressions.vocabulary import FUNCTIONS, OPERATORS, VALUES

Parsed = TypeVar("Parsed")

LONGEST = 10_000
DEEPEST = 200

_SPELLINGS = {"^": "**", "&&": " and ", "||": " or ", "&": " and ", "|": " or ", "π": "pi", "−": "-"}
_SPELLINGS |= {"×": "*", "·": "*", "²": "**2", "³": "**3", "≤": "<=", "≥": ">="}
# The dashes and the zero-width space that come with text pasted from a document.
_SPELLINGS |= {"\u2011": "-", "\u2013": "-", "\u2014": "-", "\u200b": ""}
_UFUNCS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "remainder",
    ast.FloorDiv: "floor_divide",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Not: "logical_not",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_TOO_DEEP = f"it is nested more than {DEEPEST} deep. Group long sums with brackets."


class _ParseError(Exception):
    """Its arguments are the message and, optionally, the syntax node at fault."""


def quoted(text: object) -> str:
    """The repr of a value, shortened for a message."""
    shown = repr(text)
    return shown if len(shown) <= 80 else f"{shown[:60]} ... {shown[-15:]}"


def _operate(operator: ast.AST, *arguments: Node) -> Node:
    return OPERATORS[_UFUNCS[type(operator)]](*arguments)


def _call(name: str, arguments: list[Node], names: Names) -> Node:
    if name in VALUES or name in NORMAL_NAMES or name in names:
        raise _ParseError(f"{name} is not a function. Write a product with *.")
    if name not in FUNCTIONS:
        raise _ParseError(f"unknown function {quoted(name)}. {suggest(name[:40], FUNCTIONS)}")
    count, build = FUNCTIONS[name]
    if len(arguments) != count if count else len(arguments) < 2:
        raise _ParseError(
            f"{name} takes {count or '2 or more'} argument{'s' * (count != 1)}, not {len(arguments)}."
        )
    return build(*arguments)


def _array(name: str, index: tuple[int, ...], names: Names) -> Node:
    array, mesh = names.arrays.get(name), names.mesh
    if array is None or mesh is None:
        return names.node(name, index)
    if array.shape[:1] != (mesh.n_cells,):
        hint = " Flatten it in the order of the cells, in which a box counts x fastest."
        raise _ParseError(
            f"the array {name} has the shape {array.shape}, and the mesh has {mesh.n_cells:,} cells."
            + hint * (array.size == mesh.n_cells)
        )
    shape = array.shape[1:]
    if index and not shape:
        raise _ParseError(f"{name} has one number in each cell, and no components.")
    if len(index) != len(shape) or any(at >= size for at, size in zip(index, shape, strict=True)):
        first, last = [0] * len(shape), [size - 1 for size in shape]
        raise _ParseError(f"{name} has components. Choose one, from {name}{first} to {name}{last}.")
    return names.node(name, index)


def _component(tree: ast.expr, names: Names) -> Node:
    """An entry such as ``k[0]``, ``k[0, 1]`` or ``k[0][1]``."""
    parts: list[ast.expr] = []
    while isinstance(tree, ast.Subscript):
        parts[:0] = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else [tree.slice]
        tree = tree.value
    if isinstance(tree, ast.Name) and not names.may_be_array(tree.id):
        _name(tree.id, names)  # This raises for an unknown name.
    if not isinstance(tree, ast.Name) or not names.may_be_array(tree.id):
        raise _ParseError("this is not part of an expression. Only an array by cell has components.", tree)
    index = [part.value for part in parts if isinstance(part, ast.Constant) and type(part.value) is int]
    if len(index) != len(parts):
        raise _ParseError(f"components are whole numbers from 0, as in {tree.id}[0].")
    return _array(tree.id, tuple(index), names)


def _name(name: str, names: Names) -> Node:
    if name in names.constants:
        return names.node(name)
    if names.may_be_array(name):
        return _array(name, (), names)
    if name in FUNCTIONS:
        raise _ParseError(f"{name} is a function. Write {name}(...).")
    if name in NORMAL_NAMES:
        if not isinstance(names, BoundaryNames):
            raise _ParseError(f"{name} is the outward normal, which only dirichlet, neumann and robin have.")
        return NORMAL_NAMES[name]
    if name not in VALUES:
        product = f"Did you mean {'*'.join(name)!r}?" if len(name) < 6 and set(name) <= set("xyz") else ""
        raise _ParseError(f"unknown name {quoted(name)}. {product or suggest(name[:40], [*VALUES, *names])}")
    return VALUES[name]


def _comparison(convert: Convert, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Node:
    node = _operate(operator, convert(left), convert(right))
    if node.operation not in ("<", "<="):
        return node
    sides = (left, right) if isinstance(operator, ast.Lt | ast.LtE) else (right, left)
    return shared(node.operation, *node.arguments, value=read_threshold(*sides, convert))


def _convert(tree: ast.expr, names: Names, depth: int = 0, done: dict[ast.expr, Node] | None = None) -> Node:
    """``done`` has the parts that were converted already, because comparisons ask for theirs again."""
    known = {} if done is None else done

    def inner(part: ast.expr) -> Node:
        if part not in known:
            known[part] = _convert(part, names, depth + 1, known)
        return known[part]

    if depth > DEEPEST:
        raise _ParseError(_TOO_DEEP)
    match tree:
        case ast.Constant(int() | float() as value):
            node = number(value if value < 1e308 else math.inf)
        case ast.Name(name) if not depth and name in getattr(names, "words", ()) and name not in names:
            node = variable(f"word {name}")
        case ast.Name(name):
            node = _name(name, names)
        case ast.Subscript():
            node = _component(tree, names)
        case ast.UnaryOp(operator, operand) if type(operator) in _UFUNCS:
            node = _operate(operator, inner(operand))
        case ast.BinOp(left, operator, right) if type(operator) in _UFUNCS:
            node = _operate(operator, inner(left), inner(right))
        case ast.BoolOp(operator, values):
            node = reduce(lambda a, b: _operate(operator, a, b), map(inner, values))
        case ast.Compare(left, operators, others) if all(type(each) in _UFUNCS for each in operators):
            links = map(partial(_comparison, inner), operators, (left, *others), others)
            node = reduce(OPERATORS["logical_and"], links)
        case ast.IfExp(condition, first, second):
            node = apply("where", *map(inner, (condition, first, second)))
        case ast.Call(ast.Name(name), arguments, []):
            node = _call(name, list(map(inner, arguments)), names)
        case ast.Call(ast.Attribute(_, name)) | ast.Attribute(_, name):
            raise _ParseError(f"names have no prefix. Write {quoted(name)} alone.")
        case ast.Call(_, _, []):
            raise _ParseError("a bracket follows a value. Write a product with *.", tree)
        case ast.Tuple() | ast.List():
            raise _ParseError("one value is needed, not a list. The decimal mark is a point.", tree)
        case _:
            raise _ParseError("this is not part of an expression.", tree)
    if node.is_number and not math.isfinite(node.value):
        raise _ParseError("this is not a finite number.", tree)
    return node


def _syntax_tree(source: str) -> ast.expr:
    if stray := re.search(r"[^a-z0-9_ .,()\[\]+\-*/%<>=!]", source):
        raise _ParseError(f"the character {stray[0]!r} is not allowed.")
    if re.search(r"(?<![<>=!])=(?!=)", source):
        raise _ParseError("compare with ==, and give a value without its name and =.")
    if joined := re.search(r"(?<![\w.])(?>(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)[a-z]\w*", source):
        raise _ParseError(f"{quoted(joined[0])} is not a number. Write a product with *.")
    try:
        return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _ParseError(_TOO_DEEP) from None
    except SyntaxError as error:
        start = (error.offset or 0) - 1
        place = f"at {source[start : start + 20]!r}" if 0 <= start < len(source) else "at the end"
        raise _ParseError(f"{re.split(r'[.;] ', error.msg)[0]}, {place}.") from None


def _scalar(tree: ast.expr, names: Names) -> Node:
    node = _convert(tree, names)
    # 1*(x > 0) must stay a value. Simplified to x > 0, it would be read as a part of the boundary.
    arithmetic = node.is_condition and isinstance(tree, ast.BinOp | ast.Call | ast.IfExp)
    return shared("multiply", ONE, node) if arithmetic else node


def _diagonal(entries: list[Node]) -> list[list[Node]]:
    return [[entry if i == j else ZERO for j in range(len(entries))] for i, entry in enumerate(entries)]


def _tensor(tree: ast.expr, names: Names) -> list[list[Node]]:
    if isinstance(tree, ast.Name) and (shape := names.components(tree.id)) and names.mesh:
        name, d = tree.id, names.mesh.dimension
        if shape == (d,):
            return _diagonal([_array(name, (i,), names) for i in range(d)])
        # A file holds a tensor row by row, and may give a 2D one as 3×3.
        for size in range(d, 4):
            if shape in ((size, size), (size * size,)):
                at = (lambda i, j: (i, j)) if len(shape) == 2 else (lambda i, j, n=size: (n * i + j,))
                return [[_array(name, at(i, j), names) for j in range(d)] for i in range(d)]
        _array(name, (0,) * len(shape), names)  # This raises if the array does not fit the mesh.
        raise _ParseError(
            f"{name} has the shape {shape} in each cell, and a {d}D tensor has {d} diagonal entries or {d}×{d}. "
            f"Write out its rows with components such as {name}{[0] * len(shape)}."
        )
    if not isinstance(tree, ast.List):
        return [[_scalar(tree, names)]]
    rows = [row.elts for row in tree.elts if isinstance(row, ast.List)]
    if not rows and len(tree.elts) in (2, 3):
        return _diagonal([_convert(entry, names) for entry in tree.elts])
    if len(rows) != len(tree.elts):
        raise _ParseError("a tensor is a list of rows, such as [[1, 0], [0, 100]], or its diagonal.")
    return [[_convert(entry, names) for entry in row] for row in rows]


def _read(text: str, name: str, convert: Callable[[ast.expr, Names], Parsed]) -> Parsed:
    if len(text) > LONGEST:
        raise InputError(f"{name} has {len(text):,} characters, and the limit is {LONGEST:,}.")
    source = text.lower()
    for spelling, standard in _SPELLINGS.items():
        source = source.replace(spelling, standard)
    source = " ".join(source.split())
    if not source:
        raise InputError(f"{name} is empty.")
    try:
        return convert(_syntax_tree(source), names_of(text))
    except _ParseError as error:
        message, *parts = error.args
        part = ast.get_source_segment(source, parts[0]) if parts else source
        place = "" if part == source else f", at {quoted(part)}"
        raise InputError(f"{name} = {quoted(text)}{place}: {message}") from None


def parse(text: str, name: str) -> Node:
    """The graph of an expression. ``name`` says in messages where it was given."""
    return _read(text, name, _scalar)


def parse_rows(text: str, name: str) -> list[list[Node]]:
    """The entries of a tensor: its rows ``[[1, x], [x, 2]]``, its diagonal ``[1, x]``, or an array with components.

    A scalar is one row of one entry.
    """
    return _read(text, name, _tensor)


def parse_vector(text: str, name: str, dimension: int | None) -> list[Node]:
    """The components of a vector: ``[sin(y), 0]``, or the name of an array with components."""

    def vector(tree: ast.expr, names: Names) -> list[Node]:
        if isinstance(tree, ast.List | ast.Tuple):
            return [_convert(entry, names) for entry in tree.elts]
        if isinstance(tree, ast.Name) and (shape := names.components(tree.id)) != ():
            count = shape[0] if shape else dimension or 3
            array = names.arrays.get(tree.id)
            # Files give a 2D vector a third component of zero.
            if array is not None and shape == (3,) and dimension == 2 and not array[:, 2].any():
                count = 2
            return [_array(tree.id, (i,), names) for i in range(count)]
        _convert(tree, names)  # A fault in the expression, such as a misspelt name, is the better message.
        raise _ParseError("a vector is a list of its components, such as [sin(y), 0].")

    return _read(text, name, vector)
