"""The recommended model: its edges, its undirected form, its standard errors, and what is drawn from it."""

import numpy as np
import pandas as pd
import pytest

import netgame
from tests.helpers import by_term, checks, codes
from tests.village import FRIENDS, PEOPLE, RECOMMENDED, config, fitted, links, recommended_fit

UNDIRECTED = {"dependence": ["sociability", "circles"]}


def test_it_matches_its_free_statistics_and_holds_one_of_two_rivals_at_zero_without_a_warning():
    run = recommended_fit()
    assert run.tables["diagnostics"]["gradient_norm"][0] < 0.3 and not run.warnings
    estimates = by_term(run)
    assert (
        estimates["own_degree"] <= 0 <= estimates["var(sender)"]
        and estimates["own_degree"] * estimates["var(sender)"] == 0
    )
    assert (by_term(run, "std_error").isna() == (estimates == 0)).all() and abs(
        checks(run).at["incoming_pairs", "z"]
    ) < 0.5


def test_wide_out_degrees_go_to_the_senders_variance_and_narrow_ones_to_own_degree():
    wide = links() & (np.random.default_rng(0).random((120, 120)) < np.tile([0.3, 0.3, 1, 1], 30)[:, None])
    narrow = links() & (np.cumsum(links(), axis=1) <= 4)
    wide, narrow = (
        by_term(fitted(config(["own_degree"], {"dependence": ["pair", "sociability"]}, draws=60), m))
        for m in (wide, narrow)
    )
    assert wide["var(sender)"] > 0 == wide["own_degree"] and narrow["own_degree"] < 0 == narrow["var(sender)"]


def test_a_fit_without_circles_fails_the_check_of_incoming_pairs():
    run = fitted(config([], {"dependence": ["pair", "sociability"]}, draws=80), links(houses=0.5))
    assert (
        checks(run).at["incoming_pairs", "z"] > 3.3
        and "model.dependence=[pair, sociability, positions]" in run.warnings[0].remedy
    )


def test_it_fits_types_with_a_cap_nonrespondents_and_normal_shocks():
    asked = PEOPLE["id"].to_numpy() % 7 > 0
    matrix = links(houses=0.3) & asked[:, None]
    matrix &= np.cumsum(matrix, axis=1) <= 8
    settings = config(FRIENDS, RECOMMENDED | {"max_links": 8, "shocks": "normal"}, by_person=False, draws=60)
    run = fitted(settings | {"data": {"nodes": {"respondent": "asked"}}}, matrix, nodes=PEOPLE.assign(asked=asked))
    drawn = netgame.fit_statistics(run, draws=40).set_index("statistic")
    assert drawn.at["Mean degree", "mean"] == pytest.approx(drawn.at["Mean degree", "observed"], rel=0.06)


@pytest.mark.parametrize("by_person", [True, False])
def test_undirected_networks_are_fitted_and_drawn_by_mutual_consent(by_person):
    run = fitted(
        config([], UNDIRECTED, by_person=by_person, directed=False, draws=60), links(houses=0.5, directed=False)
    )
    assert (
        list(by_term(run).index[-2:]) == ["var(sociability)", "var(circles)"] and by_term(run, "z")["var(circles)"] > 2
    )
    drawn = netgame.simulate({"simulate": {"networks": 30}}, from_run=run)
    assert len(drawn.tables["edges"]) / 30 == pytest.approx(run.tables["diagnostics"]["links"][0], rel=0.08)
    assert not drawn.warnings or set(codes(drawn)) <= set(codes(run))


def test_the_report_says_why_the_network_clusters(here):
    report = netgame.report(recommended_fit(), overrides={"report.draws": 20})
    table = pd.read_csv(report.directory / "tables/clustering.csv", index_col=0)
    assert list(table.index) == [
        "Covariates alone",
        "Add sociability and returned links",
        "Add circles",
        "Add friends in common",
        "Observed",
    ]
    assert table["Mean degree"].to_numpy() == pytest.approx(table["Mean degree"].iloc[-1], rel=0.02)
    ties = (links(houses=0.35) | links(houses=0.35).T) * 1.0
    closed = np.trace(ties @ ties @ ties) / ((ties @ ties).sum() - ties.sum())
    transitivity = table["Clustering coefficient"]
    assert (
        transitivity["Observed"] == pytest.approx(closed) and transitivity["Add circles"] > 1.1 * transitivity.iloc[1]
    )
    assert (report.directory / "figures/clustering.pdf").exists()


def test_the_steps_name_only_what_the_model_has(here, few_draws):
    run = fitted(config([], {"dependence": ["pair", "circles"]}, draws=40), links(houses=0.35))
    report = netgame.report(run, overrides={"report.draws": 4})
    table = pd.read_csv(report.directory / "tables/clustering.csv", index_col=0)
    assert list(table.index) == ["Covariates alone", "Add returned links", "Add circles", "Observed"]


GAME = {
    "types": {"x": {"numeric": True}},
    "population": {"types": [{"x": x, "count": 12} for x in range(10)]},
    "equilibrium": {"draws": 64},
    "estimate": {"draws": 48},
    "study": {"replications": 14},
}
UTILITY = {"constant": -1.6, "absdiff(x)": -1.2}


@pytest.mark.parametrize(
    ("dependence", "parameters"),
    [
        (
            ["pair", "sociability", "circles"],
            {
                "outward_support": 0.15,
                "var(sociability)": 0.06,
                "var(sender)": 0.1,
                "var(circles)": 0.3,
                "corr(pair)": 0.4,
            },
        ),
        (["pair", "trait"], {"trait(sender)": 0.3, "trait(receiver)": 0.35, "corr(pair)": 0.4}),
        (["effects"], {"var(sender)": 0.15, "var(receiver)": 0.12, "cov(sender, receiver)": 0.04}),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, list) else "",
)
@pytest.mark.long
def test_the_standard_errors_are_the_spread_of_the_estimates(dependence, parameters, few_draws):
    """One coefficient's spread in so few draws is rough, so the ratios are pooled. Twice or half the error fails."""
    terms = ["absdiff(x)", *(name for name in parameters if name == "outward_support")]
    model = {"scale": "count", "dependence": dependence, "terms": terms, "parameters": UTILITY | parameters}
    tables = netgame.simulate(GAME | {"model": model}, jobs=1).tables
    summary = tables["summary"].set_index("term")
    # Among 120 people a fit can be nearly singular, and its error would be most of a mean.
    ratios = tables["replications"].groupby("term")["std_error"].median() / summary["rmse"]
    for names in (UTILITY, [name for name in parameters if name != "outward_support"]):
        assert 0.7 < np.exp(np.log(ratios[list(names)]).mean()) < 1.4, ratios
    assert 0.62 < ratios.get("outward_support", 1) < 1.55 and (summary["converged"] >= 13).all()
