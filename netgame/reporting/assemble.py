"""Which tables and figures a set of runs gets, and the files that hold them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from netgame.analysis.clustering import clustering, has_circles
from netgame.analysis.columns import Column, structural
from netgame.analysis.effects import has_effect
from netgame.analysis.goodness import Predictions, featured_columns, misfit_notices, predict
from netgame.config.schema import Report
from netgame.notices import Notice
from netgame.reporting import fit_figures
from netgame.reporting.canvas import Picture, drawing
from netgame.reporting.check_tables import check_tables, checks_by_network
from netgame.reporting.clustering import clustering_figure, clustering_table
from netgame.reporting.effect_tables import decomposition_table, effects_table
from netgame.reporting.formats import as_csv, as_markdown
from netgame.reporting.game_figures import game_figures
from netgame.reporting.game_tables import game_tables
from netgame.reporting.goodness_table import fit_table
from netgame.reporting.latex import as_latex, document
from netgame.reporting.network_tables import network_table, separate_fits
from netgame.reporting.page import Section, render_page
from netgame.reporting.people_figures import goodness_figure, rates_figure
from netgame.reporting.regression import columns_of, regression_table
from netgame.reporting.style import Style
from netgame.reporting.table import Table
from netgame.store.directory import slug
from netgame.store.run import Run

Exhibit = Table | Picture
_SUBJECTS = {"equilibrium": "Equilibria", "limit": "The limiting game", "simulate": "Simulation"}


class _Undrawn(NamedTuple):
    """What needs no drawn networks, and so is made while they are drawn."""

    estimates: list[Exhibit]
    cells: dict[Run, Picture]


def assemble(runs: Sequence[Run], settings: Report, seed: int, notices: list[Notice]) -> dict[str, bytes]:
    """The report's files by name. The report's own warnings are added to `notices`."""
    style = Style(readable=True, labels=settings.labels, stars=settings.stars, digits=settings.digits)
    with drawing():
        sections = _estimation([run for run in runs if run.command == "estimate"], style, settings, seed, notices)
        for run in runs:
            if run.command != "estimate":
                exhibits: list[Exhibit] = [*game_tables(run, style), *game_figures(run, style)]
                subject = "Scenarios" if "scenarios" in run.tables else _SUBJECTS[run.command]
                sections.append(Section(f"{subject}: {style.name(run.config['name'])}", exhibits))
    inherited = [
        notice.about(run.config["name"]) if len(runs) > 1 else notice for run in runs for notice in run.warnings
    ]
    title = settings.title or ", ".join(dict.fromkeys(run.config["name"] for run in runs))
    sections = [section for section in sections if section.exhibits]
    page = render_page(title, [*notices, *inherited], sections, runs)
    return {"report.html": page.encode(), **_files(sections)}


def _estimation(runs: Sequence[Run], style: Style, settings: Report, seed: int, notices: list[Notice]) -> list[Section]:
    """The sections for runs of `estimate`: all their estimates, all their checks, and then each one's fit."""
    columns = columns_of(runs, style)
    fits = structural(columns)

    @cache
    def undrawn() -> _Undrawn:
        exhibits = _estimates(columns, fits, style, seed) + [shown for run in runs for shown in _by_network(run, style)]
        by_type = [column for column in columns if len(column.cells)]
        by_run = {run: [column for column in by_type if column.run is run] for run in runs}
        return _Undrawn(exhibits, {run: fit_figures.cell_probabilities(own) for run, own in by_run.items() if own})

    sections = []
    for run in runs:
        exhibits: list[Exhibit] = []
        if own := [column for column in fits if column.run is run]:
            predictions = predict(own, settings, seed, meanwhile=undrawn)
            found = predictions.notices + misfit_notices(predictions)
            notices += [notice.about(run.config["name"]) if len(runs) > 1 else notice for notice in found]
            exhibits += [fit_table(predictions, style.digits), *_drawn_figures(predictions)]
            for column in filter(has_circles, predictions.drawn):
                steps = clustering(column.fit, predictions.draws, seed)
                exhibits.append(clustering_table(column, steps, predictions.draws, style.digits))
                exhibits.append(clustering_figure(column, steps, predictions.draws))
        if cells := undrawn().cells.get(run):
            exhibits.append(cells)
        by_person = [column for column in own if column.cells.empty]
        for column in by_person:
            if rates := rates_figure(column, style, is_first=column is by_person[0]):
                exhibits.append(rates)
        sections.append(Section(f"Fit: {style.name(run.config['name'])}", exhibits))
    by_network = [table for run in runs for name in separate_fits(run) for table in checks_by_network(run, name, style)]
    checks = Section("Checks", [*check_tables(columns, style), *by_network])
    return [Section("Estimates", undrawn().estimates), checks, *sections]


def _estimates(columns: Sequence[Column], fits: Sequence[Column], style: Style, seed: int) -> list[Exhibit]:
    """The table and the figure of the coefficients, their marginal effects, and the decomposition."""
    exhibits: list[Exhibit | None] = [regression_table(columns, style)] if columns else []
    if fitted := [column for column in columns if column.fitted]:
        exhibits.append(fit_figures.coefficients(fitted, style))
    varied = [column for column in fits if any(map(has_effect, column.terms))]
    smooth = [column for column in varied if not column.is_simulated]
    social = [column for column in smooth if column.fit.model.spillovers]
    if varied:
        exhibits.append(effects_table(varied, style, seed))
    if smooth:
        exhibits.append(decomposition_table(social or smooth, style))
    return [exhibit for exhibit in exhibits if exhibit is not None]


def _by_network(run: Run, style: Style) -> Iterator[Exhibit]:
    """A table and a figure for each specification that was fitted network by network."""
    for name, estimates in separate_fits(run).items():
        yield network_table(run, name, estimates, style)
        if len(estimates):
            yield fit_figures.forest(run, name, estimates, style)


def _drawn_figures(predictions: Predictions) -> Iterator[Picture]:
    """The figures that set drawn networks against the observed ones."""
    if any(column.is_simulated for column in predictions.drawn):
        yield goodness_figure(predictions)
    if predictions.drawn:
        main, *others = featured_columns(list(predictions.drawn))
        yield fit_figures.support(predictions, main, "support")
        for other in others:
            yield fit_figures.support(predictions, other, f"support_{slug(other.specification)}")
        yield fit_figures.degrees(predictions, main)


def _files(sections: Sequence[Section]) -> dict[str, bytes]:
    """Each exhibit in each of its formats, by path. A name that is taken gets _2, _3 and so on."""
    files: dict[str, bytes] = {}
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
            formats = {
                "tex": as_latex(table).encode(),
                "md": as_markdown(table).encode(),
                "csv": as_csv(table).encode(),
            }
        else:
            formats = {"pdf": exhibit.pdf, "png": exhibit.png}
        files |= {f"{folder}/{name}.{suffix}": content for suffix, content in formats.items()}
    tables = [path.removeprefix("tables/") for path in files if path.endswith(".tex")]
    return files | {"tables/all.tex": document(tables).encode()}
