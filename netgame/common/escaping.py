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
_PDFLATEX_SYMBOLS = "\u0131ßæÆøØœŒłŁ€£§°±\u00d7\u2013\u2014\u2018\u2019\u201c\u201d"
_ONLY_IN_T1 = "\u0111\u0110ðÐþÞŋŊ«»„"  # pdflatex's default font lacks these, and the ogonek.
_OGONEK = "\u0328"
# Each combining accent's command.
_ACCENTS_ABOVE = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv", strict=True)
)
_ACCENTS_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b"}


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
    if letter.isascii() or letter in _PDFLATEX_SYMBOLS:
        return letter
    if letter in _ONLY_IN_T1 or (base.isascii() and accents == [_OGONEK]):
        return rf"{{\fontencoding{{T1}}\selectfont {letter}}}"
    above = [accent for accent in accents if accent in _ACCENTS_ABOVE]
    below = [accent for accent in accents if accent in _ACCENTS_BELOW]
    if base.isascii() and base.isalpha() and len(above) <= 1 and len(below) <= 1 and len(above + below) == len(accents):
        if ord(letter) < 0x180:  # LaTeX knows these as they are.
            return letter
        written = r"\i" if base == "i" and above else base
        for accent in above + below:
            written = rf"\{(_ACCENTS_ABOVE | _ACCENTS_BELOW)[accent]}{{{written}}}"
        return written
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)", unicodedata.name(letter, ""))
    if greek and 0x3B1 <= ord(letter) <= 0x3C9:
        return "$\\" + greek[1].lower().replace("lamda", "lambda") + "$"
    # pdflatex stops at letters that it has no font for; XeLaTeX and LuaLaTeX set them.
    return rf"\ifdefined\Umathcode {letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"
