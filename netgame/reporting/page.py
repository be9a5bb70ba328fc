"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

from netgame.errors import as_flags
from netgame.notices import Notice, by_importance
from netgame.reporting.canvas import Picture
from netgame.reporting.formats import as_html, escape
from netgame.reporting.table import Table
from netgame.store.run import Run

DATA = "Data"  # The section that comes before the warnings.
_OPEN_WARNINGS = 8
_PNG_WIDTH = slice(16, 20)  # The bytes of its header that hold it.
_CHECKSUM_LETTERS = 16
_TO_THE_SECOND = len("2000-01-01T00:00:00")


@dataclass(frozen=True)
class Section:
    title: str
    exhibits: list[Table | Picture]


class _Part(NamedTuple):
    title: str
    html: str


def render_page(
    title: str, summary: Sequence[str], notices: Sequence[Notice], sections: Sequence[Section], runs: Sequence[Run]
) -> str:
    """The whole page: its contents, the summary, the data, the warnings, the results, and where each run came from."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    parts = [_Part(section.title, "\n".join(map(_exhibit, section.exhibits))) for section in sections]
    after_the_data = int(bool(sections) and sections[0].title == DATA)
    parts.insert(after_the_data, _Part("Warnings", _warnings(notices)))
    parts.insert(0, _Part("Summary", f'<p class="summary">{escape(" ".join(summary))}</p>'))
    parts.append(_Part("Provenance", f"<footer>{''.join(map(_provenance, runs))}</footer>"))

    links = (f'<li><a href="#part-{place}">{escape(part.title)}</a></li>' for place, part in enumerate(parts))
    body = [f"<h1>{escape(title)}</h1>", f'<nav aria-label="Contents"><h2>Contents</h2><ol>{"".join(links)}</ol></nav>']
    body += [f'<h2 id="part-{place}">{escape(part.title)}</h2>\n{part.html}' for place, part in enumerate(parts)]

    head = (
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n<link '
        'rel="icon" href="data:,">'
    )
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        head,
        f"<title>{escape(title)}</title>",
        f"<style>\n{style}</style>",
    ]
    return "\n".join([*lines, "</head>", "<body>", *body, "</body>", "</html>", ""])


def _warnings(notices: Sequence[Notice]) -> str:
    """The box of warnings, the most important first. All but the first few are folded away."""
    if not notices:
        return '<p class="note">No warnings.</p>'
    items = [
        f"<li><code>{escape(notice.code)}</code> {escape(notice.message)}{_remedy(notice)}</li>"
        for notice in by_importance(notices)
    ]
    rest = items[_OPEN_WARNINGS:]
    more = f"<details><summary>{len(rest)} more</summary><ul>{''.join(rest)}</ul></details>" if rest else ""
    return f'<section class="warnings"><ul>{"".join(items[:_OPEN_WARNINGS])}</ul>{more}</section>'


def _remedy(notice: Notice) -> str:
    """A warning's remedy as flags to paste, if it has one."""
    return f" <code>{escape(as_flags(notice.remedy))}</code>" if notice.remedy else ""


def _exhibit(exhibit: Table | Picture) -> str:
    return as_html(exhibit) if isinstance(exhibit, Table) else _picture(exhibit)


def _picture(picture: Picture) -> str:
    """A figure with its title and its caption. The image is held in the page itself."""
    source = base64.b64encode(picture.png).decode()
    title = escape(picture.title)
    width = int.from_bytes(picture.png[_PNG_WIDTH]) * 2 // 3  # It is shown at about 115 dots an inch.
    return (
        f'<h3>{title}</h3>\n<figure><img alt="{title}" width="{width}" src="data:image/png;base64,{source}">'
        f'<figcaption class="note">{escape(picture.caption)}</figcaption></figure>'
    )


def _provenance(run: Run) -> str:
    """A sentence on when, from what and with which versions a run was made."""
    record = run.record
    facts = {
        "Run": f"{run.directory.name if run.directory else 'not stored'} ({run.command}, {run.status})",
        "Ended": record["finished"][:_TO_THE_SECOND].replace("T", " ") + " UTC",
        "Seed": str(run.config["seed"]),
        "Versions": ", ".join(f"{name} {version}" for name, version in record["versions"].items()),
        "Inputs": "; ".join(
            f"{_file_name(path)} (SHA-256 {digest[:_CHECKSUM_LETTERS]})" for path, digest in record["inputs"].items()
        ),
        "From": "; ".join(
            _file_name(parent["directory"] or "a run that was not stored") for parent in record["parents"]
        ),
    }
    return (
        "<dl>" + "".join(f"<dt>{key}</dt><dd>{escape(value)}</dd>" for key, value in facts.items() if value) + "</dl>"
    )


def _file_name(path: str) -> str:
    """The last part of a path from any system, so that the page shows nobody's folders."""
    return path.replace("\\", "/").rpartition("/")[2]
