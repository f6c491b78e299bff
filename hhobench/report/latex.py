"""A table as LaTeX that any engine compiles, with the packages booktabs and graphicx."""

import re
import unicodedata

from hhobench.report.table import Entry, Table

_ROWS_A_PAGE = 40
_SYMBOLS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After the end of a row, these would be read as its options.
    **{character: f"{{{character}}}" for character in "[]*"},
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "¹": r"\textsuperscript{1}",
    "²": r"\textsuperscript{2}",
    "×": r"$\times$",
    "–": "--",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßøØæÆłŁ", ["ss", "o", "O", "ae", "AE", "l", "L"], strict=True)
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    base, *accents = unicodedata.normalize("NFD", character)
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", unicodedata.name(character, ""))
    if greek and "α" <= character <= "ω":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX stops at a character that it has no font for.


def latex_text(text: str) -> str:
    pieces = map(_character, unicodedata.normalize("NFC", text))
    return "".join("-{}" if piece == "-" and "--" in text else piece for piece in pieces)


def _entry(entry: Entry) -> str:
    text = latex_text(entry.text)
    if entry.value is not None and (parts := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", entry.text)):
        text = f"${parts[1]}\\times10^{{{int(parts[2])}}}$"
    text = f"\\textbf{{{text}}}" if entry.mark in ("best", "differs") else text
    return text if entry.published is None else f"{text}\\,{{\\scriptsize({entry.published})}}"


def _headings(table: Table) -> list[str]:
    lines = []
    for tier, name in enumerate(table.tiers):
        last = tier == len(table.tiers) - 1
        cells, rules, start = [latex_text(key) * last for key in table.keys], [], len(table.keys) + 1
        for heading, width in table.spans(tier):
            text = (
                f"$L$={latex_text(heading)}" if name == "levels" else latex_text(f"{name} {heading}".strip())
            )
            cells.append(text if last else f"\\multicolumn{{{width}}}{{c}}{{{text}}}")
            rules.append(f"\\cmidrule(lr){{{start}-{start + width - 1}}}")
            start += width
        lines += [" & ".join(cells) + r" \\", r"\midrule" if last else "".join(rules)]
    return lines


def to_latex(table: Table) -> str:
    """One float for each page of rows. A table wider than the text is scaled down to it."""
    alignment = "l" * len(table.keys) + "".join("r" if right else "l" for right in table.numeric())
    starts = table.group_starts()
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for first in range(0, len(table.rows), _ROWS_A_PAGE):
        caption = f"{table.title}, continued." if first else f"{table.title}. {table.note}".strip()
        lines += [
            *[r"\clearpage"] * bool(first),
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            f"\\caption{{{latex_text(caption)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            f"\\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *_headings(table),
        ]
        for at, row in enumerate(table.rows[first : first + _ROWS_A_PAGE], first):
            lines += [r"\midrule"] * (at in starts and at > first)
            lines.append(" & ".join(map(_entry, row)) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
    return "\n".join(lines) + "\n"
