"""Tables for a run of `predict`, and for Wald tests."""

from typing import Any

import pandas as pd

from netgame.errors import counted
from netgame.model.sample import NEXT_WAVE
from netgame.reporting.friends import titled
from netgame.reporting.labels import Style, joined
from netgame.reporting.table import Row, Table, caveat_notes, count, number, with_errors
from netgame.store.games import is_reportable, is_separate
from netgame.store.run import Run

_SCORES = {
    "deviance_explained": "Share of deviance explained",
    "auc": "Area under the ROC curve",
    "average_precision": "Average precision",
    "links": "Links forecast over observed",
}
_BASELINES = {"density": "Density alone", "previous": "Last link alone"}
_AT_THE_TERMINAL = ("Mean degree", "Reciprocity", "Transitivity")


def what_is_forecast(run: Run) -> str:
    """Such as "wave 3", "the next wave" or "the network"."""
    about = run.record["forecast"]
    if about["wave"]:
        return "the next wave" if about["wave"] == NEXT_WAVE else f"wave {about['wave']}"
    return "the network" if about["networks"] == 1 else f"{about['networks']:,} networks"


def forecast_tables(run: Run, style: Style) -> list[Table]:
    """The scores, if there are any, and the forecast networks beside the observed ones."""
    scores = [_scores(run, run.tables["scores"], style)] if "scores" in run.tables else []
    return [*scores, _networks(run, style)]


def _scores(run: Run, frame: pd.DataFrame, style: Style) -> Table:
    about = run.record["forecast"]
    models = list(frame["model"].unique())
    titles = [style.name(model, _BASELINES.get(model) if style.readable else None) for model in models]
    rows = []
    for score, own in frame.groupby("score", sort=False):
        rows += with_errors(
            [_SCORES[str(score)]],
            list(own["value"]),
            list(own["std_error"].where(own["std_error"] > 1e-9)),
            style.digits,
        )
        if score == "deviance_explained":
            rows += with_errors(
                [f"Lead of {titles[0]}"], list(own["difference"]), list(own["difference_std_error"]), style.digits
            )
    notes = [
        f"Over the {about['scored_pairs']:,} pairs whose sender answered. Standard errors, in parentheses, "
        f"allow for pairs that share a person, and that of a lead is paired. They take the fit as given."
    ]
    title = (
        f"Scores of the forecast of {what_is_forecast(run)}" + " (IN SAMPLE: the fit saw these links)" * about["seen"]
    )
    return Table("scores", title, ["", *titles], rows, notes, caveats=caveat_notes(run.warnings))


def _networks(run: Run, style: Style) -> Table:
    about = run.record["forecast"]
    people = run.tables["predicted_people"]
    statistics = run.tables["predicted_statistics"]
    names = list(people["specification"].unique())
    has_truth = bool(about["scored_pairs"])
    rows: list[list[Any]] = []
    for statistic, own in statistics.groupby("statistic", sort=False):
        if style.readable or statistic in _AT_THE_TERMINAL:
            means = own.set_index("specification")["mean"].reindex(names)
            rows.append([str(statistic), own["observed"].iloc[0], *means])
    if not rows:
        rows.append(
            [
                "Mean degree",
                people["observed_out_degree"].mean(),
                *people.groupby("specification", sort=False)["out_degree"].mean(),
            ]
        )
    unnamed = people.groupby("specification", sort=False)["named_by_no_one"].mean()
    rows.append(["Share named by no one", (people["observed_in_degree"] == 0).mean(), *unnamed])
    cells = [
        Row([label, *(number(value, style.digits) for value in values[1 - has_truth :])]) for label, *values in rows
    ]
    notes = ["The run's table 'predictions' has each pair's probability, and 'predicted_people' each person's degrees."]
    if about["likeliest"]:
        notes.append(
            f"There are too many pairs to list, so it has each person's {about['likeliest']:,} likeliest, and "
            f"the observed links."
        )
    title = f"Forecast of {what_is_forecast(run)}: {counted(about['people'], 'person', 'people')}"
    return Table("forecast", title, ["", *["Observed"] * has_truth, *map(style.name, names)], cells, notes)


def tests_table(run: Run, style: Style) -> list[Table]:
    """The run's Wald tests, if it has any."""
    rows = []
    for row in run.tables.get("tests", pd.DataFrame()).itertuples():
        fit = joined(
            titled(style.name(row.specification), run, row.specification),
            f", network {row.network}" * bool(row.network),
        )
        is_sound = (row.network == "" and is_separate(run, row.specification)) or is_reportable(
            run, row.specification, row.network
        )
        figures = [number(row.statistic, 2) or "no standard error", count(row.df), number(row.p_value)]
        rows.append(Row([style.name(row.test), joined(fit, " (cannot be reported)" * (not is_sound)), *figures]))
    notes = [f"{name}: {'; '.join(texts)}." for name, texts in run.config.get("tests", {}).items()]
    return (
        [Table("tests", "Wald tests", ["Test", "Column", "Chi-squared", "d.f.", "p-value"], rows, notes, stubs=2)]
        if rows
        else []
    )
