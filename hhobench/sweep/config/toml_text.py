"""Reading TOML as people save and type it. What has only one meaning is accepted, and the rest is explained."""

import codecs
import re
import tomllib
from contextlib import suppress
from typing import Any

from hhobench.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_FENCE = re.compile(r"^[^\S\n]*(```|~~~)\w*[^\S\n]*$", re.MULTILINE)
_DOUBLE, _SINGLE = "\u201c\u201d\u201e", "\u2018\u2019\u201a"
_DASH = re.compile("[\u2010-\u2014\u2212]")
_TOKEN = re.compile(
    rf"""(?P<long>\"{{3}}(?s:\\.|[^\\])*?\"{{3,5}}|'{{3}}(?s:.)*?'{{3,5}})
    |(?P<text>"(?:\\.|[^"\\\n])*"|'[^'\n]*')
    |(?P<curly>["{_DOUBLE}][^"{_DOUBLE}\n]*["{_DOUBLE}]|['{_SINGLE}][^'{_SINGLE}\n]*['{_SINGLE}])
    |(?P<comment>\#[^\n]*)
    |(?P<word>[\w.+\-\u2010-\u2014\u2212]+)
    |(?P<invisible>[\u200b-\u200f\u2060\ufeff\u00ad])
    |(?P<space>[^\S\n]+)
    |(?s:.)""",
    re.VERBOSE,
)
# What a line that is not TOML may look like, outside its text and comment, and the cause.
_CAUSES = (
    (r"^\s*(<{7}|={7}|>{7})", "The file has the marks of a merge conflict."),
    (r"^\s*(;|//|%|!)", "A comment starts with #."),
    (r"^\s*-?\s*[\w\"-]+\s*:", "Write key = value, with = and not a colon."),
    (r"^\s*\{", "This looks like JSON, and a pipeline is TOML."),
    (r";", "Separate a list's values with commas, and write one key on each line."),
    (r"=\s*[-+]?\d+,\d+(e[-+]?\d+)?\s*$", "The decimal mark is a point, and a list needs square brackets."),
    (r"=\s*$", "The key has no value."),
    (r"=\s*\(|=[^\[{]*,", "A list needs square brackets."),
    (r"\{[^}]*:", "A table is written {key = value}, with = and not a colon."),
    (r"\[[^\]=]*[\d\"]\s+[\d\"]", "Separate a list's values with commas."),
    (r"(?<![\w.])0\d", "A number has no leading zero."),
)


def decode(content: bytes, title: str) -> str:
    """The file's text. Bytes that are not UTF-8 stay as surrogates, which `parse` allows only in remarks."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if content.startswith((b"{\\rtf", b"PK\x03\x04")):
        raise InputError(f"{title} is a word processor's document. Save it as plain text.")
    try:
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{title} starts as {encoding.upper()} text, but is cut short or damaged.") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _standard_word(word: str) -> str:
    word = _DASH.sub("-", word)
    if word.lower() in ("true", "false"):
        return word.lower()
    number = re.fullmatch(r"([-+]?)(\d*)(?:\.(\d*))?(?:[edED]([-+]?\d+))?", word)
    if number and (number[2] or number[3]) and (number[3] is not None or number[4]):
        return f"{number[1]}{number[2] or 0}.{number[3] or 0}e{number[4] or 0}"  # as for .5, 5. and 1d-8
    return word


def _standard_text(text: str) -> str:
    """Text whose backslashes are not all escapes, as in a Windows path, has no escapes."""
    try:
        tomllib.loads(f"text = {text}")
    except tomllib.TOMLDecodeError:
        return '"' + text[1:-1].replace("\\", "\\\\") + '"'
    return text


def _standard(text: str) -> str:
    """The same content in strict TOML, with each line's number kept."""
    tokens = [(match.lastgroup, match[0]) for match in _TOKEN.finditer(_FENCE.sub("", text))]
    parts: list[str] = []
    brackets: list[str] = []
    held_lines, in_value = 0, False
    for kind, token in tokens:
        if kind in ("invisible", "comment"):
            continue
        if kind == "space":
            token = " "
        elif kind == "curly":
            token = '"' + token[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
        elif kind == "text":
            token = _standard_text(token)
        elif kind == "word":
            token = _standard_word(token) if in_value else token
        elif token in "[{":
            brackets.append(token)
        elif token in "]}":
            brackets = brackets[:-1]
            while token == "}" and parts and parts[-1] in (" ", ","):
                parts.pop()
        elif token == "\n" and brackets[-1:] == ["{"]:  # TOML 1.0 wants an inline table on one line.
            token, held_lines = " ", held_lines + 1
        elif token == "\n" and not brackets:
            token, held_lines = "\n" * (held_lines + 1), 0
        if token[0] in "=[{,\n" and not kind:
            in_value = (
                token == "="
                or (brackets[-1:] == ["["] and in_value)
                or (token == "," and brackets[-1:] == ["["])
            )
        parts.append(token)
    return "".join(parts)


def _not_unicode(title: str, line: int) -> InputError:
    return InputError(f"{title}, line {line}: this is not UTF-8 or UTF-16 text. Save it as UTF-8.")


def _explained(text: str, title: str, error: Exception) -> InputError:
    lines, message = text.split("\n"), str(error)
    at = re.search(r"at line (\d+)", message)
    number = min(int(at[1]), len(lines)) if at else len(text.rstrip().split("\n"))
    bare = "".join(
        {"text": '""', "curly": '""', "comment": ""}.get(match.lastgroup or "", match[0])
        for match in _TOKEN.finditer(lines[number - 1])
    )
    if _UNDECODED.search(bare):
        return _not_unicode(title, number)
    cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, bare)), "")
    if "overwrite" in message or "Duplicate" in message:
        cause = "A key is given twice. For several values write a list, or start a new [[cases]] block."
    elif "twice" in message:
        cause = "A table is given twice. Each block of cases starts with [[cases]], in double brackets."
    elif re.search("[\"']", bare.replace('""', "")):
        cause = "A quote is not closed."
    elif not cause and re.search(r"=.*[^\W\d_e]|=.*[*/^]", bare):
        cause = "Text needs quotes, and so does an expression or a number with a unit."
    elif not cause and "=" not in bare and "Expected '='" in message:
        cause = "A line is key = value, and a comment starts with #."
    return InputError(f"{title} is not valid TOML: {message}. {cause}".rstrip())


def parse(text: str, title: str) -> dict[str, Any]:
    tables = None
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        tables = tomllib.loads(text)
    try:
        tables = tomllib.loads(_standard(text)) if tables is None else tables
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise _explained(text, title, error) from None
    # The code page is unknown, which matters only where the text has a meaning.
    if re.search(
        r"\\udc[89a-f]", repr([item for item in tables.items() if item[0].lower() != "description"])
    ):
        lines = enumerate(_standard(text).split("\n"), 1)
        found = [at for at, line in lines if _UNDECODED.search(line) and not line.startswith("description")]
        if found:
            raise _not_unicode(title, found[0])
    return tables
