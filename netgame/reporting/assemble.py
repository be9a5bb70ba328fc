"""Which tables and figures a set of runs gets, and the files that hold them."""

from collections.abc import Sequence
from dataclasses import replace

from netgame.config.schema import Report
from netgame.errors import Notice
from netgame.reporting import fit_figures
from netgame.reporting.canvas import Picture, drawing
from netgame.reporting.effects import decomposition_table, effects_table, structural_fits
from netgame.reporting.formats import as_csv, as_markdown
from netgame.reporting.game_figures import game_figures
from netgame.reporting.game_tables import game_tables
from netgame.reporting.latex import as_latex, document
from netgame.reporting.page import Section, render_page
from netgame.reporting.prediction import featured_columns, fit_table, misfit_notices, predict
from netgame.reporting.regression import columns_of, network_table, regression_table, separate_fits
from netgame.reporting.style import Style
from netgame.reporting.table import Table
from netgame.store.directory import slug
from netgame.store.run import Run

_SUBJECTS = {"equilibrium": "Equilibria", "limit": "The limiting game", "simulate": "Simulation"}


def assemble(runs: Sequence[Run], settings: Report, seed: int, notices: list[Notice]) -> dict[str, bytes]:
    """The report's files by name. The report's own warnings are added to `notices`."""
    style = Style(True, settings.labels, settings.stars, settings.digits)
    with drawing():
        sections = _estimation([run for run in runs if run.command == "estimate"], style, settings, seed, notices)
        for run in runs:
            if run.command != "estimate":
                exhibits: list[Table | Picture] = [*game_tables(run, style), *game_figures(run, style)]
                sections.append(Section(f"{_SUBJECTS[run.command]}: {style.name(run.config['name'])}", exhibits))
    inherited = [
        notice.about(run.config["name"]) if len(runs) > 1 else notice for run in runs for notice in run.warnings
    ]
    title = settings.title or ", ".join(dict.fromkeys(run.config["name"] for run in runs))
    sections = [section for section in sections if section.exhibits]
    page = render_page(title, [*notices, *inherited], sections, runs)
    return {"report.html": page.encode(), **_files(sections)}


def _estimation(runs: Sequence[Run], style: Style, settings: Report, seed: int, notices: list[Notice]) -> list[Section]:
    columns = columns_of(runs, style)
    fitted, fits = [column for column in columns if column.fitted], structural_fits(columns)
    exhibits: list[Table | Picture | None] = [regression_table(columns, style)] if columns else []
    if fitted:
        exhibits.append(fit_figures.coefficients(fitted, style))
    if varied := {
        column: networks for column, networks in fits.items() if next(iter(networks.values())).game.terms[1:]
    }:
        exhibits.append(effects_table(varied, style))
    if (
        social := {
            column: networks for column, networks in fits.items() if next(iter(networks.values())).game.spillovers
        }
        or varied
    ):
        exhibits.append(decomposition_table(social, style))
    for run in runs:
        for name, estimates in separate_fits(run).items():
            exhibits += [
                network_table(run, name, estimates, style),
                fit_figures.forest(run, name, estimates, style) if len(estimates) else None,
            ]
    sections = [Section("Estimates", [exhibit for exhibit in exhibits if exhibit is not None])]
    for run in runs:
        checks: list[Table | Picture] = []
        if own := {column: networks for column, networks in fits.items() if column.run is run}:
            predictions = predict(own, settings, seed)
            found = predictions.notices + misfit_notices(predictions)
            notices += [notice.about(run.config["name"]) if len(runs) > 1 else notice for notice in found]
            checks.append(fit_table(predictions, style.digits))
            if predictions.draws:
                main, *others = featured_columns(list(own))
                checks.append(fit_figures.support(predictions, main, "support"))
                checks += [
                    fit_figures.support(predictions, other, f"support_{slug(other.specification)}") for other in others
                ]
                checks.append(fit_figures.degrees(predictions, main))
        if shown := [column for column in fitted if column.run is run]:
            checks.append(fit_figures.cell_probabilities(shown))
        sections.append(Section(f"Fit: {style.name(run.config['name'])}", checks))
    return sections


def _files(sections: Sequence[Section]) -> dict[str, bytes]:
    """A name that is taken gets _2, _3 and so on."""
    files: dict[str, bytes] = {}
    for exhibit in (exhibit for section in sections for exhibit in section.exhibits):
        folder = "tables" if isinstance(exhibit, Table) else "figures"
        taken, name, number = {path.rpartition(".")[0].lower() for path in files}, exhibit.name, 1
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
