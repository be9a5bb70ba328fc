"""The few sentences that open a report, for a reader who will read nothing else."""

from collections.abc import Sequence

import numpy as np

from netgame.analysis.columns import Column
from netgame.analysis.descriptives import network_figures
from netgame.errors import counted
from netgame.model.sample import Sample
from netgame.model.terms.covariates import factors_of
from netgame.reporting.fit_tables import separate_fits
from netgame.reporting.forecasts import what_is_forecast
from netgame.reporting.friends import bounds_by_network, what_the_data_allow
from netgame.reporting.labels import Style
from netgame.reporting.regression import PREDICTS, columns_of
from netgame.reporting.scenarios import outcome_label, overall_rows
from netgame.reporting.table import plain, precise
from netgame.results import CRITICAL_VALUE
from netgame.store.games import bounded_terms, is_reportable
from netgame.store.run import Run


def summary_of(runs: Sequence[Run], samples: Sequence[Sample], style: Style) -> list[str]:
    """Five sentences on the first fit: its data, what predicts a link, friends in common, its fit and its standing.

    Each run of another command adds one.
    """
    sentences = [_data(sample) for sample in samples[:1]]
    if fit := next((run for run in runs if run.command == "estimate" and "diagnostics" in run.tables), None):
        columns = columns_of([fit], style)
        fitted = [column for column in columns if column.fitted]
        # The last column is the fullest, unless it is only a bound or cannot be reported.
        main = max(
            reversed(fitted), key=lambda own: (is_reportable(fit, own.specification), not own.bounded), default=None
        )
        sentences += [_clearest_term(main, style), _friends_in_common(fit, columns), _fit(main), _standing(fit, style)]
    return sentences + [_other_run(run, style) for run in runs if run.command != "estimate"]


def _data(sample: Sample) -> str:
    latest = sample.last_wave()
    figures = network_figures(latest.networks)
    subject = f"The last wave that is explained ({sample.waves[-1]}) has" if sample.waves else "The data have"
    links = counted(int(figures["links"]), "directed link" if sample.directed else "mutual link")
    return (
        f"{subject} {counted(int(figures['people']), 'person', 'people')} in {counted(len(latest), 'network')}, with "
        f"{links} and a mean degree of {figures['mean_degree']:.1f}."
    )


def _clearest_term(column: Column | None, style: Style) -> str:
    """The sentence on the covariate term with the largest z."""
    if column is None:
        return "No model has estimates for all the data together."
    terms = {term.name: term for term in column.terms if factors_of(term)}
    rows = column.estimates.loc[list(terms)]
    rows = rows[rows["z"].abs() > CRITICAL_VALUE]
    if rows.empty:
        return f"In '{column.title}', no covariate clearly predicts a link."
    name = rows["z"].abs().idxmax()
    estimate, error = (plain(precise(rows.at[name, key], 2)) for key in ("estimate", "std_error"))
    return (
        f"In '{column.title}', the clearest predictor of a link is '{style.term(terms[name])}', with a coefficient of "
        f"{estimate} (standard error {error})."
    )


def _friends_in_common(run: Run, columns: Sequence[Column]) -> str:
    sentences = what_the_data_allow(columns) + [PREDICTS] * ("waves" in run.tables)
    for name, estimates in separate_fits(run).items():
        sentences += bounds_by_network(run, name, estimates)
    return sentences[0] if sentences else "These fits say nothing that can be reported on friends in common."


def _fit(column: Column | None) -> str:
    if column is None or np.isnan(getattr(column.diagnostics, "clustering", np.nan)):
        return "The tables below show how the fits compare with the data."
    return (
        f"In the data {column.diagnostics.clustering:.1%} of a person's pairs of friends are linked themselves, and in "
        f"the networks that '{column.title}' describes {column.diagnostics.fitted_clustering:.1%} are."
    )


def _standing(run: Run, style: Style) -> str:
    """The verdict as one sentence."""
    sound, unsound = [], []
    for name, fits in run.tables["diagnostics"].groupby("specification", sort=False):
        reportable = sum(is_reportable(run, str(name), network) for network in fits["network"])
        title = f"'{style.name(str(name))}'"
        if reportable:
            title += " as a bound" * bool(bounded_terms(run, str(name)))
            sound.append(title + f" in {reportable} of {len(fits)} networks" * (len(fits) > 1))
        else:
            unsound.append(title)
    if not sound:
        return "No column can be reported as it stands, for the reasons under Warnings."
    others = f", but not for {' or '.join(unsound)}, for the reasons under Warnings" * bool(unsound)
    return f"Results can be reported for {' and '.join(sound)}{others}."


def _other_run(run: Run, style: Style) -> str:
    """The sentence on a run that is not a fit."""
    name = style.name(run.config["name"])
    if run.command == "predict" and "scores" in run.tables:
        scores = run.tables["scores"]
        own, *_, baseline = scores[scores["score"] == "deviance_explained"].itertuples()
        against = f", against {baseline.value:.1%} for the last wave's links alone" * (baseline.model == "previous")
        seen = ", though the fit saw these links" * run.record["forecast"]["seen"]
        forecast = f"The forecast of {what_is_forecast(run)} by '{style.name(own.model)}'"
        return f"{forecast} explains {own.value:.1%} of the deviance{against}{seen}."
    if run.command == "predict":
        return f"'{name}' forecasts {what_is_forecast(run)}, and there are no links to score it on."
    if "scenarios" in run.tables:
        return _clearest_change(run, style)
    subjects = {"equilibrium": "the game's equilibria", "limit": "the limiting game", "simulate": "simulated data"}
    return f"'{name}' describes {subjects[run.command]}."


def _clearest_change(run: Run, style: Style) -> str:
    """The sentence on the outcome that the first scenario changes by the largest share of its baseline."""
    rows = (
        overall_rows(run, run.tables["scenarios"])
        .query("outcome != 'isolated' and baseline > 0")
        .dropna(subset="change")
    )
    if rows.empty:
        return "The scenarios could not be solved, for the reasons under Warnings."
    for key, place in (("scenario", 0), ("specification", -1), ("response", -1)):
        rows = rows[rows[key] == rows[key].iloc[place]]
    row = rows.loc[(rows["change"] / rows["baseline"]).abs().idxmax()]
    doubt = ", by a fit that cannot be reported" * (run.record.get("fit_is_reportable") is False)
    return (
        f"Under '{style.name(row['scenario'])}', the outcome that moves most is "
        f"'{outcome_label(row['outcome'], style)}', "
        f"from {row['baseline']:.3f} to {row['value']:.3f}{doubt}."
    )
