"""Keeping users' text as text in each output format."""

import re
import unicodedata

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},  # After a row's end these would be read as its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2212": "$-$",
}
_PDFLATEX_SYMBOLS = "ßæÆøØœŒłŁ€£§°±\u00d7\u2013\u2014\u2018\u2019\u201c\u201d"
_PDFLATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def one_line(text: str) -> str:
    """The text with its control characters written out as escapes, since they could break a row or steer a terminal."""
    hidden = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(hidden, lambda match: match[0].encode("unicode_escape").decode(), text)


def for_csv(text: str) -> str:
    """The text on one line, guarded so that a spreadsheet does not run it as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-[0-9.]+", text)
    return "'" * is_formula + one_line(text)


def for_markdown(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)


def for_latex(text: str) -> str:
    letters = unicodedata.normalize("NFC", one_line(text))
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(letter) or _latex_letter(letter) for letter in letters))


def _latex_letter(letter: str) -> str:
    base, *accents = list(unicodedata.normalize("NFD", letter))
    accented = ord(letter) < 0x180 and base.isascii() and len(accents) == 1 and accents[0] in _PDFLATEX_ACCENTS
    if letter.isascii() or accented or letter in _PDFLATEX_SYMBOLS:
        return letter
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)", unicodedata.name(letter, ""))
    if greek and 0x3B1 <= ord(letter) <= 0x3C9:
        return "$\\" + greek[1].lower().replace("lamda", "lambda") + "$"
    # pdflatex stops at letters that it has no font for; XeLaTeX and LuaLaTeX set them.
    return rf"\ifdefined\Umathcode {letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"
