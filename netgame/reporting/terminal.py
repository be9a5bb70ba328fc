"""What a command prints: its tables, which columns can be reported, and the next step."""

import textwrap
from collections.abc import Sequence

from netgame.common.escaping import one_line
from netgame.common.files import shown
from netgame.errors import as_flags, counted, listing, quoted
from netgame.notices import Notice, Weight, by_importance, foremost_remedy
from netgame.reporting.fit_tables import brief_checks, checks_by_network, network_table, separate_fits
from netgame.reporting.forecasts import forecast_tables, tests_table
from netgame.reporting.formats import as_text
from netgame.reporting.labels import Style
from netgame.reporting.ledger import ledger_table
from netgame.reporting.regression import columns_of, regression_table
from netgame.reporting.screen import brief_table, what_was_read
from netgame.reporting.table import Table
from netgame.store.contents import REMEDY
from netgame.store.games import bounded_terms, caveats_of, is_reportable
from netgame.store.run import Run

_TEXT_WIDTH = 80


def summarise(run: Run, *, verbose: bool = False) -> str:
    """The run's main tables as text, or a sentence for a run that has none. `verbose` adds a fit's checks and
    methods."""
    style = Style()
    if run.command == "report":
        folders = [name.partition("/")[0] for name in run.record["files"] if name.endswith((".md", ".png"))]
        page = shown(run.directory / "report.html") if run.directory else "report.html"
        contents = f"{counted(folders.count('tables'), 'table')} and {counted(folders.count('figures'), 'figure')}"
        summary = textwrap.fill(one_line(" ".join(run.record.get("summary", []))), _TEXT_WIDTH)
        return "\n\n".join(filter(None, [summary, one_line(f"Wrote {page}, with {contents}.")]))

    if run.status == "unfinished" and run.command == "estimate":
        fits = run.record["fits"]
        return (
            f"Shard {fits['shard'][0]} of {fits['shard'][1]} is done: {counted(fits['computed'], 'fit')} computed, "
            f"{fits['reused']} already there. Run the command without --shard to complete the run."
        )
    if run.status == "unfinished":
        study = run.record["study"]
        return (
            f"Shard {study['shard'][0]} of {study['shard'][1]} is done: {study['computed']} replications computed, "
            f"{study['reused']} already there. Run the command without --shard to complete and summarise the study."
        )
    opening = []
    if run.command == "predict":
        tables = forecast_tables(run, style)
    elif run.command != "estimate":
        from netgame.reporting.game_tables import game_tables  # It loads the compiler.

        tables = game_tables(run, style)
    else:
        tables = _tables_of_a_fit(run, style, verbose=verbose)
        opening = (
            ["\n".join(textwrap.fill(one_line(line), _TEXT_WIDTH) for line in what_was_read(run))] if tables else []
        )
    return "\n\n".join([*opening, *map(as_text, tables)]) or "There are no results. The warnings say why."


def _tables_of_a_fit(run: Run, style: Style, *, verbose: bool) -> list[Table]:
    if "diagnostics" not in run.tables:
        return []
    tables = ledger_table(run) if verbose else []
    if columns := columns_of([run], style):
        tables += (
            [regression_table(columns, style), *brief_checks(columns)] if verbose else [brief_table(columns, style)]
        )
    if not verbose:  # A column without estimates has only its tests to show.
        tables += brief_checks([column for column in columns if not column.fitted])
    for name, estimates in separate_fits(run).items():
        tables += [network_table(run, name, estimates, style), *checks_by_network(run, name, style)]
    return tables + tests_table(run, style)


# What a run ends in at the terminal: which columns can be reported, what matters most, and the next step.

_MOST_GRAVE = 2
_MOST_DOUBTS_OF_A_KIND = 3
_NOTE_LINES = 2
_INDENT = "  "


def verdict(run: Run, width: int, *, verbose: bool = False) -> list[str]:
    """The verdict, in lines of at most `width` characters. Lines of flags stay whole, so that they can be pasted."""
    notices = by_importance(run.warnings)
    lines = [line for sentence in _standing(run) for line in _wrapped(sentence, width)]
    if run.status != "unfinished" and (reused := run.record.get("fits", {}).get("reused")):
        lines.append(f"Reused {counted(reused, 'fit')} whose data and options had not changed.")
    if verbose:
        for notice in notices:
            lines += _wrapped(_in_full(notice), width)
            lines += [_flags(notice)] if notice.remedy else []
        return lines

    routine = [notice for notice in notices if notice.weight is Weight.ROUTINE]
    said = _foremost(notices)
    for notice in said:
        lines += _wrapped(_in_full(notice), width)
    if routine:
        codes = ", ".join(dict.fromkeys(notice.code for notice in routine))
        lines += _wrapped(f"note ({codes}): {' '.join(notice.message for notice in routine)}", width, _NOTE_LINES)
    named = {notice.code for notice in said}
    unsaid = [notice.code for notice in notices if notice not in said and notice not in routine]
    if rest := [f"more {code}" if code in named else code for code in unsaid]:
        lines += _wrapped(f"Also: {', '.join(dict.fromkeys(rest))}. --verbose prints them, as does the report.", width)
    if doubts := [*dict.fromkeys(notice.code for notice in notices if notice.weight is Weight.DOUBT)]:
        lines += _wrapped(
            f"If the files were read rightly, say so with 'data.confirmed: [{', '.join(doubts)}]'.", width
        )
    remedied = foremost_remedy(notices)
    if remedied and run.directory and REMEDY in run.record["files"]:
        command = f"netgame estimate {quoted(shown(run.directory / REMEDY))}"
        lines += [f"Next, for {remedied.code}, run your config with the remedy added:", _INDENT + one_line(command)]
    elif remedied:
        lines += [f"Next, for {remedied.code}, run it again with:", _flags(remedied)]
    elif run.command == "estimate" and run.directory and len(run.tables.get("estimates", ())):
        lines.append(one_line(f"Next: netgame report {quoted(shown(run.directory))}"))
    return lines


def _foremost(notices: Sequence[Notice]) -> list[Notice]:
    """The warnings to show: doubts about the input, and the gravest of the others or, if none is grave, the first."""
    by_code: dict[str, list[Notice]] = {}
    for notice in notices:
        by_code.setdefault(notice.code, []).append(notice)
    by_weight = {weight: [own for own in by_code.values() if own[0].weight is weight] for weight in Weight}
    doubts = [
        notice for own in by_weight[Weight.DOUBT] + by_weight[Weight.QUERY] for notice in own[:_MOST_DOUBTS_OF_A_KIND]
    ]
    others = by_weight[Weight.GRAVE][:_MOST_GRAVE] or by_weight[Weight.CAUTION][:1]
    return doubts + [own[0] for own in others]


def _standing(run: Run) -> list[str]:
    """The sentences that say which of a fit's columns can be reported."""
    if run.command != "estimate" or "diagnostics" not in run.tables:
        is_unsound = run.record.get("fit_is_reportable") is False
        return ["These results rest on a fit that cannot be reported as it stands."] * is_unsound
    sound = []
    unsound = []
    for name, fits in run.tables["diagnostics"].groupby("specification", sort=False):
        caveats = [notice for network in fits["network"] for notice in caveats_of(run, str(name), network)]
        reportable = sum(is_reportable(run, str(name), network) for network in fits["network"])
        only = " only, for its poor fit" * any(notice.code == "poor_fit" for notice in caveats)
        title = f"{name} (as a bound{only})" if bounded_terms(run, str(name)) else str(name)
        if not reportable:
            words = dict.fromkeys(notice.kind.word for notice in by_importance(caveats) if notice.blocks)
            unsound.append(f"{name} ({', '.join(words)})")
        else:
            sound.append(f"{title} in {reportable} of {len(fits)} networks" if len(fits) > 1 else title)
    sentence = f"Can be reported: {listing(sound)}." if sound else "No column can be reported as it stands."
    return [f"{sentence} Cannot: {listing(unsound)}." if sound and unsound else sentence]


def _in_full(notice: Notice) -> str:
    return f"warning ({notice.code}): {notice.message}"


def _flags(notice: Notice) -> str:
    return _INDENT + one_line(as_flags(notice.remedy))


def _wrapped(text: str, width: int, most: int | None = None) -> list[str]:
    return textwrap.wrap(
        one_line(text), width, subsequent_indent=_INDENT, break_on_hyphens=False, max_lines=most, placeholder=" ..."
    )
