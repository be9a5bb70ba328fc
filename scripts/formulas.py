"""An MkDocs hook that turns the manual's formulas into MathML, so that they show without a script or a connection."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_TAG = re.compile(r"\\tag\{(\d+)\}")
_NUMBERED = (
    '<div style="display: flex; align-items: center; gap: 1em">'
    '<div style="flex: 1; overflow: auto hidden; padding: 0.3em 0">{}</div>({})</div>'
)


def _rendered(found: re.Match) -> str:
    latex = html.unescape(found[2])
    if found[1] == "span":
        return convert(latex)
    return _NUMBERED.format(convert(_TAG.sub("", latex), display="block"), _TAG.search(latex)[1])


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(_rendered, content)
