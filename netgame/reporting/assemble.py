"""Which tables and figures a set of runs gets, and the files that hold them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from netgame.analysis.clustering import clustering, has_unseen_similarity
from netgame.analysis.columns import Column, structural, with_an_index
from netgame.analysis.effects import has_effect
from netgame.analysis.goodness import GoodnessOfFit, draw_from_fits, featured_columns, misfit_notices
from netgame.config.schema import Config, Report
from netgame.errors import suggest
from netgame.model.sample import Sample
from netgame.notices import Notice
from netgame.reporting import fit_figures
from netgame.reporting.canvas import Picture, drawing
from netgame.reporting.clustering import clustering_figure, clustering_table
from netgame.reporting.descriptives import descriptives_table
from netgame.reporting.drawings import networks_figure
from netgame.reporting.fit_figures import goodness_figure, rates_figure
from netgame.reporting.fit_tables import (
    check_tables,
    checks_by_network,
    decomposition_table,
    effects_table,
    network_table,
    separate_fits,
)
from netgame.reporting.forecasts import forecast_tables, tests_table
from netgame.reporting.formats import as_csv, as_latex, as_latex_body, as_markdown, document
from netgame.reporting.game_figures import game_figures
from netgame.reporting.game_tables import game_tables
from netgame.reporting.goodness import fit_table
from netgame.reporting.labels import Style
from netgame.reporting.ledger import ledger_table
from netgame.reporting.own_tables import own_tables
from netgame.reporting.page import DATA, Section, render_page
from netgame.reporting.regression import columns_of, regression_table
from netgame.reporting.summary import summary_of
from netgame.reporting.table import Table
from netgame.store.directory import slug
from netgame.store.run import Run

Exhibit = Table | Picture
_CLUSTERING_LINKS = 2_000_000  # In all the draws of one step of the table of clustering.
_SUBJECTS = {"equilibrium": "Equilibria", "limit": "The limiting game", "simulate": "Simulation"}


class _Undrawn(NamedTuple):
    """What needs no drawn networks, and so is made while they are drawn."""

    estimates: list[Exhibit]
    cells: dict[Run, Picture]


def assemble(runs: Sequence[Run], samples: Sequence[Sample], config: Config, report: Run) -> dict[str, bytes]:
    """The report's files by name. `samples` are the data to describe. Its warnings and summary go in `report`."""
    notices = report.warnings
    settings = config.report
    seed = config.seed
    style = Style(readable=True, labels=settings.labels, stars=settings.stars, digits=settings.digits)
    own = own_tables(settings, runs, next(iter(samples), None), style, seed)
    fits = [run for run in runs if run.command == "estimate"]
    ledgers = {str(table.rows): table for run in fits for table in ledger_table(run)}  # Runs may share their files.
    described: list[Exhibit] = [*(descriptives_table(each, style) for each in samples), *ledgers.values()]
    sections = [Section(DATA, described), Section("Your tables", [*own])]
    with drawing():
        sections += _estimation(fits, style, settings, seed, notices)
        for run in runs:
            if run.command == "predict":
                figures = [fit_figures.calibration_figure(run, style)] if "calibration" in run.tables else []
                sections.append(
                    Section(f"Forecast: {style.name(run.config['name'])}", [*forecast_tables(run, style), *figures])
                )
            elif run.command != "estimate":
                exhibits: list[Exhibit] = [*game_tables(run, style), *game_figures(run, style)]
                subject = "Scenarios" if "scenarios" in run.tables else _SUBJECTS[run.command]
                sections.append(Section(f"{subject}: {style.name(run.config['name'])}", exhibits))
    notices += _unused(settings, style, {table.name for table in own})
    inherited = [
        notice.about(run.config["name"]) if len(runs) > 1 else notice for run in runs for notice in run.warnings
    ]
    title = settings.title or ", ".join(dict.fromkeys(run.config["name"] for run in runs)) or config.name
    sections = [section for section in sections if section.exhibits]
    report.record["summary"] = summary_of(runs, samples, style)
    page = render_page(title, report.record["summary"], [*notices, *inherited], sections, runs)
    return {"report.html": page.encode(), **_files(sections)}


def _unused(settings: Report, style: Style, made: Collection[str]) -> list[Notice]:
    """A warning for each label that named nothing, and for each of the user's tables that no run could fill."""
    known = style.asked_for - set(settings.labels)
    notices = [
        Notice(
            "unused_label", f"report.labels: nothing in this report is called '{key}'. {suggest(key, sorted(known))}"
        )
        for key in settings.labels
        if key not in style.asked_for
    ]
    return notices + [
        Notice("unused_key", f"report.tables.{name} was not made, since none of these runs has {own.of}.")
        for name, own in settings.tables.items()
        if name not in made
    ]


def _estimation(runs: Sequence[Run], style: Style, settings: Report, seed: int, notices: list[Notice]) -> list[Section]:
    """The sections for runs of `estimate`: all their estimates, each one's fit, and all their checks."""
    columns = columns_of(runs, style)
    fits = structural(columns)

    @cache
    def undrawn() -> _Undrawn:
        exhibits = _estimates(columns, fits, style, seed) + [shown for run in runs for shown in _by_network(run, style)]
        exhibits += [table for run in runs for table in tests_table(run, style)]
        by_type = [column for column in columns if len(column.cells)]
        by_run = {run: [column for column in by_type if column.run is run] for run in runs}
        return _Undrawn(exhibits, {run: fit_figures.cell_probabilities(own) for run, own in by_run.items() if own})

    sections = []
    for run in runs:
        exhibits: list[Exhibit] = []
        if own := [column for column in fits if column.run is run]:
            goodness = draw_from_fits(own, settings, seed, meanwhile=undrawn)
            found = goodness.notices + misfit_notices(goodness)
            notices += [notice.about(run.config["name"]) if len(runs) > 1 else notice for notice in found]
            if goodness.drawn:
                main = featured_columns(list(goodness.drawn))[0]
                exhibits.append(networks_figure(main, goodness.responses[main], style, seed))
            exhibits += [fit_table(goodness, style.digits), *_drawn_figures(goodness)]
            for column in filter(has_unseen_similarity, goodness.drawn):
                draws = min(goodness.draws, max(2, _CLUSTERING_LINKS // max(column.diagnostics.links, 1)))
                steps = clustering(column.fit, draws, seed)
                exhibits += [
                    clustering_table(column, steps, draws, style.digits),
                    clustering_figure(column, steps, draws),
                ]
        if cells := undrawn().cells.get(run):
            exhibits.append(cells)
        by_person = [column for column in own if column.cells.empty]
        for column in by_person:
            if rates := rates_figure(column, style, is_first=column is by_person[0]):
                exhibits.append(rates)
        sections.append(Section(f"Fit: {style.name(run.config['name'])}", exhibits))
    by_network = [table for run in runs for name in separate_fits(run) for table in checks_by_network(run, name, style)]
    checks = Section("Checks", [*check_tables(columns, style), *by_network])
    return [Section("Estimates", undrawn().estimates), *sections, checks]


def _estimates(columns: Sequence[Column], fits: Sequence[Column], style: Style, seed: int) -> list[Exhibit]:
    """The table and the figure of the coefficients, their marginal effects, and the decomposition."""
    exhibits: list[Exhibit | None] = [regression_table(columns, style)] if columns else []
    if fitted := [column for column in columns if column.fitted]:
        exhibits.append(fit_figures.coefficients(fitted, style))
    varied = [column for column in fits if any(map(has_effect, column.terms))]
    social = [column for column in with_an_index(varied) if column.fit.model.spillovers]
    if varied:
        exhibits.append(effects_table(varied, style, seed))
    if social:  # Without spillovers, the covariates are the whole of the index.
        exhibits.append(decomposition_table(social, style))
    return [exhibit for exhibit in exhibits if exhibit is not None]


def _by_network(run: Run, style: Style) -> Iterator[Exhibit]:
    """A table and a figure for each specification that was fitted network by network."""
    for name, estimates in separate_fits(run).items():
        yield network_table(run, name, estimates, style)
        if len(estimates):
            yield fit_figures.forest(run, name, estimates, style)


def _drawn_figures(goodness: GoodnessOfFit) -> Iterator[Picture]:
    """The figures that set drawn networks against the observed ones."""
    if goodness.has_matched_statistics:
        yield goodness_figure(goodness)
    if goodness.drawn:
        main, *others = featured_columns(list(goodness.drawn))
        yield fit_figures.distributions(goodness, main, "degrees")
        yield fit_figures.support(goodness, main, "support")
        for other in others:
            yield fit_figures.support(goodness, other, f"support_{slug(other.specification)}")


def _files(sections: Sequence[Section]) -> dict[str, bytes]:
    """Each exhibit in each of its formats, by path. A name that is taken gets _2, _3 and so on."""
    files: dict[str, bytes] = {}
    bodies = {}
    for exhibit in (exhibit for section in sections for exhibit in section.exhibits):
        folder = "tables" if isinstance(exhibit, Table) else "figures"
        taken = {path.rpartition(".")[0].lower() for path in files}
        name = exhibit.name
        number = 1
        while f"{folder}/{name}".lower() in taken:
            number += 1
            name = f"{exhibit.name}_{number}"
        if isinstance(exhibit, Table):
            table = replace(exhibit, name=name)
            bodies[f"tables/{name}_body.tex"] = as_latex_body(table).encode()
            formats = {
                "tex": as_latex(table).encode(),
                "md": as_markdown(table).encode(),
                "csv": as_csv(table).encode(),
            }
        else:
            formats = {"pdf": exhibit.pdf, "png": exhibit.png}
        files |= {f"{folder}/{name}.{suffix}": content for suffix, content in formats.items()}
    tables = [path.removeprefix("tables/") for path in files if path.endswith(".tex")]
    return files | bodies | {"tables/all.tex": document(tables).encode()}
