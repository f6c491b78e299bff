"""Parsing text into a graph. Python's `ast` gives the syntax tree, and no part of the text is ever executed."""

import ast
import math
import re
from functools import reduce

from hhobench.errors import InputError, suggest
from hhobench.problem.expressions.graph import ONE, Node, apply, number, shared
from hhobench.problem.expressions.vocabulary import FUNCTIONS, OPERATORS, VALUES

LONGEST = 10_000
DEEPEST = 200

_SPELLINGS = {"^": "**", "&&": " and ", "||": " or ", "&": " and ", "|": " or ", "π": "pi", "−": "-"}
_SPELLINGS |= {"×": "*", "·": "*", "²": "**2", "³": "**3", "≤": "<=", "≥": ">="}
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


def _call(name: str, arguments: list[Node]) -> Node:
    if name in VALUES:
        raise _ParseError(f"{name} is not a function. Write a product with *.")
    if name not in FUNCTIONS:
        raise _ParseError(f"unknown function {quoted(name)}. {suggest(name[:40], FUNCTIONS)}")
    count, build = FUNCTIONS[name]
    if len(arguments) != count if count else len(arguments) < 2:
        raise _ParseError(
            f"{name} takes {count or '2 or more'} argument{'s' * (count != 1)}, not {len(arguments)}."
        )
    return build(*arguments)


def _name(name: str) -> Node:
    if name in FUNCTIONS:
        raise _ParseError(f"{name} is a function. Write {name}(...).")
    if name not in VALUES:
        product = f"Did you mean {'*'.join(name)!r}?" if len(name) < 6 and set(name) <= set("xyz") else ""
        raise _ParseError(f"unknown name {quoted(name)}. {product or suggest(name[:40], VALUES)}")
    return VALUES[name]


def _convert(tree: ast.expr, depth: int) -> Node:
    if depth > DEEPEST:
        raise _ParseError(_TOO_DEEP)
    depth += 1
    match tree:
        case ast.Constant(int() | float() as value):
            node = number(value if value < 1e308 else math.inf)
        case ast.Name(name):
            node = _name(name)
        case ast.UnaryOp(operator, operand) if type(operator) in _UFUNCS:
            node = _operate(operator, _convert(operand, depth))
        case ast.BinOp(left, operator, right) if type(operator) in _UFUNCS:
            node = _operate(operator, _convert(left, depth), _convert(right, depth))
        case ast.BoolOp(operator, values):
            node = reduce(lambda a, b: _operate(operator, a, b), [_convert(each, depth) for each in values])
        case ast.Compare(left, operators, others) if all(type(each) in _UFUNCS for each in operators):
            sides = [_convert(each, depth) for each in (left, *others)]
            node = reduce(OPERATORS["logical_and"], map(_operate, operators, sides, sides[1:]))
        case ast.IfExp(condition, first, second):
            node = apply("where", *[_convert(each, depth) for each in (condition, first, second)])
        case ast.Call(ast.Name(name), arguments, []):
            node = _call(name, [_convert(each, depth) for each in arguments])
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


def _read(text: str, name: str, tensor: bool) -> list[list[Node]]:
    if len(text) > LONGEST:
        raise InputError(f"{name} has {len(text):,} characters, and the limit is {LONGEST:,}.")
    source = text.lower()
    for spelling, standard in _SPELLINGS.items():
        source = source.replace(spelling, standard)
    source = " ".join(source.split())
    if not source:
        raise InputError(f"{name} is empty.")
    try:
        tree = _syntax_tree(source)
        if not tensor:
            node = _convert(tree, 0)
            # 1*(x > 0) must stay a value. Simplified to x > 0, it would be read as a part of the boundary.
            arithmetic = node.is_condition and isinstance(tree, ast.BinOp | ast.Call | ast.IfExp)
            return [[shared("multiply", ONE, node) if arithmetic else node]]
        if not isinstance(tree, ast.List) or not all(isinstance(row, ast.List) for row in tree.elts):
            raise _ParseError("a tensor is a list of rows, such as [[1, 0], [0, 100]].")
        return [[_convert(entry, 0) for entry in getattr(row, "elts", ())] for row in tree.elts]
    except _ParseError as error:
        message, *parts = error.args
        part = ast.get_source_segment(source, parts[0]) if parts else source
        place = "" if part == source else f", at {quoted(part)}"
        raise InputError(f"{name} = {quoted(text)}{place}: {message}") from None


def parse(text: str, name: str) -> Node:
    """The graph of an expression. ``name`` says in messages where it was given."""
    return _read(text, name, tensor=False)[0][0]


def parse_rows(text: str, name: str) -> list[list[Node]]:
    """The entries of a tensor such as ``[[1, x], [x, 2]]``."""
    return _read(text, name, tensor=True)
