"""Repeated surveys and their forecasts, against statsmodels, reference values, and scores that are counted directly."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import netgame
from netgame import InputError
from netgame.commands.init import write_config
from scripts import forecasts, panel
from tests.helpers import CONFIGS, by_term, codes

LAGS = ["link", "link_back", "mutual", "friends_in_common"]
TERMS = ["same(sex)", *(f"previous({lag})" for lag in LAGS)]
SIZE = 50


@cache
def school():
    return panel.draw(SIZE, 3, seed=5)


def fit(tables=None, terms=TERMS, estimate=(), model=(), **data):
    config = {"data": {"wave": "wave"} | data, "types": {"sex": {}}, "model": {"terms": terms} | dict(model)}
    return netgame.estimate(config | {"estimate": dict(estimate)}, **(tables or school()))


def forecast(run, tables=None, **data):
    return netgame.predict({"data": {"wave": "wave"} | data}, from_run=run, **(tables or school()))


@cache
def first_two():
    return fit(waves=[1, 2])


@cache
def pairs():
    return forecasts.pairs_with_lags(school()["nodes"].assign(surveyed=True), school()["edges"])


def matrix(wave):
    own = school()["edges"].query("wave == @wave")
    links = np.zeros((SIZE, SIZE), dtype=int)
    links[own["source"] - 101, own["target"] - 101] = 1
    return links


def test_every_lag_agrees_with_a_logit_on_lags_that_are_made_by_hand():
    lags = [*LAGS, "overlap", "two_paths"]
    run = fit(terms=["same(sex)", *(f"previous({lag})" for lag in lags)])
    logit = sm.Logit(pairs()["linked"], pairs()[["constant", "same_sex", *lags]]).fit(disp=0)
    np.testing.assert_allclose(run.estimates[["estimate", "std_error"]].T, [logit.params, logit.bse], atol=1e-4)
    assert "predict, given the last wave, and are not tastes" in " ".join(str(run).split())


def test_errors_by_sender_treat_a_person_as_one_in_all_waves():
    logit = sm.Logit(pairs()["linked"], pairs()[["constant", "same_sex", *LAGS]])
    clustered = logit.fit(disp=0, cov_type="cluster", cov_kwds={"groups": pairs()["sender"], "use_correction": False})
    np.testing.assert_allclose(by_term(fit(estimate={"variance": "sender"}), "std_error"), clustered.bse, rtol=1e-3)


def test_dyadic_errors_join_any_two_pairs_that_share_a_person_in_any_waves():
    design = pairs()[["constant", "same_sex", *LAGS]].to_numpy()
    logit = sm.Logit(pairs()["linked"].to_numpy(), design).fit(disp=0)
    scores = design * logit.resid_response[:, None]
    senders, receivers = pairs()["sender"].to_numpy(), pairs()["receiver"].to_numpy()
    share = sum(one[:, None] == other for one in (senders, receivers) for other in (senders, receivers)) > 0
    covariance = logit.cov_params() @ scores.T @ share @ scores @ logit.cov_params()
    errors = by_term(fit(estimate={"variance": "dyadic"}), "std_error")
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=1e-3)


def glasgow_by_hand(shared, *, with_self_link):
    nodes, edges = (pd.read_parquet(shared / f"data/glasgow/{name}.parquet") for name in ("nodes", "edges"))
    pupils = nodes.query("in129 and wave == 2")
    first, second = (
        pd.crosstab(own["source"], own["target"])
        .reindex(index=pupils["id"], columns=pupils["id"], fill_value=0)
        .to_numpy()
        for own in (edges.query("wave == 1"), edges.query("wave == 2"))
    )
    is_pair = ~np.eye(len(pupils), dtype=bool)
    ties = np.maximum(first, first.T) * (with_self_link | is_pair)
    sex = pupils["sex"].to_numpy()
    terms = [is_pair, sex[:, None] == sex, first, first.T, first * first.T, np.log1p(ties @ ties)]
    return sm.Logit(second[is_pair], np.column_stack([term[is_pair] for term in terms])).fit(disp=0).params


@pytest.mark.parametrize("name", ["glasgow", "recens"])
def test_the_reference_fits_and_forecasts_are_matched(shared, name):
    nodes, edges = forecasts.panel(shared / "data", name)
    expected = pd.read_csv(shared / "expected/waves.csv").query("network == @name").set_index("term")
    data = {"wave": "wave"} | ({"group": "class", "nodes": {"respondent": "surveyed"}} if name == "recens" else {})
    config = {"types": {"gender" if name == "recens" else "sex": {}}, "model": {"terms": list(expected.index[1:])}}
    earlier = sorted(nodes["wave"].unique())[:-1]
    run = netgame.estimate(config | {"data": data | {"waves": earlier}}, nodes=nodes, edges=edges)
    if name == "glasgow":  # The reference counts one pupil's self-link as a friend in common, and we do not.
        np.testing.assert_allclose(glasgow_by_hand(shared, with_self_link=True), expected["estimate"], atol=1e-5)
        np.testing.assert_allclose(by_term(run), glasgow_by_hand(shared, with_self_link=False), atol=1e-5)
        run.tables["estimates"]["estimate"] = expected["estimate"].to_numpy()  # Its scores follow from its estimates.
    else:
        np.testing.assert_allclose(
            run.estimates[["estimate", "std_error"]], expected[["estimate", "se_model"]], atol=1e-4
        )

    scored = netgame.predict({"data": data}, from_run=run, nodes=nodes, edges=edges)
    scores = scored.tables["scores"].query("model == 'main'").set_index("score")["value"]
    reference = pd.read_csv(shared / "expected/forecasts.csv", index_col="network").loc[name]
    np.testing.assert_allclose(scores, reference[scores.index], atol=1e-4)
    assert scored.record["forecast"]["scored_pairs"] == reference["pairs"]


def test_scores_are_those_of_the_listed_probabilities_under_the_users_ids():
    run = forecast(first_two())
    rows = run.tables["predictions"]
    linked = matrix(3)[rows["source"] - 101, rows["target"] - 101] == 1
    assert len(rows) == SIZE * (SIZE - 1) and (rows["observed"] == linked).all()

    probability = rows["probability"].to_numpy()
    loss, null = (-stats.bernoulli.logpmf(linked, each).sum() for each in (probability, linked.mean()))
    ranks = stats.mannwhitneyu(probability[linked], probability[~linked]).statistic
    precision = [linked[probability >= each].mean() for each in probability[linked]]
    scores = run.tables["scores"].query("model == 'main'")["value"]
    counted = [1 - loss / null, ranks / linked.sum() / (~linked).sum(), np.mean(precision)]
    np.testing.assert_allclose(scores, [*counted, probability.sum() / linked.sum()], rtol=1e-5)
    assert "seen_by_the_fit" not in codes(run) and "seen_by_the_fit" in codes(forecast(fit()))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"terms": [*TERMS, "in_degree"], "estimate": {"method": "iv"}},
        {"model": {"dependence": ["pair", "sociability"]}},
    ],
    ids=["logit", "spillover", "dependence"],
)
def test_a_forecast_does_not_change_when_the_scored_wave_is_scrambled(few_draws, settings):
    run = fit(waves=[1, 2], **settings)
    edges = school()["edges"].copy()
    is_last = edges["wave"] == 3
    edges.loc[is_last, ["source", "target"]] = (edges.loc[is_last, ["source", "target"]] * 7) % SIZE + 101
    plain, scrambled = forecast(run), forecast(run, school() | {"edges": edges})
    np.testing.assert_array_equal(*(each.tables["predictions"]["probability"] for each in (plain, scrambled)))
    assert plain.tables["scores"]["value"][0] > 0.1 > 0 > scrambled.tables["scores"]["value"][0]


def test_a_forecast_takes_the_rest_of_the_data_block_from_the_fit():
    run = netgame.estimate(CONFIGS / "school.yaml", overrides={"specifications.recommended.model": {}})
    whole, short = (
        netgame.predict(each, from_run=run) for each in (CONFIGS / "forecast.yaml", {"data": {"waves": [2, 3]}})
    )
    pd.testing.assert_frame_equal(whole.tables["scores"], short.tables["scores"])


def test_the_next_wave_is_what_a_scored_forecast_of_it_would_be():
    ahead = netgame.predict({"predict": {"next_wave": True}}, from_run=first_two())
    np.testing.assert_allclose(*(each.tables["predictions"]["probability"] for each in (ahead, forecast(first_two()))))
    assert "scores" not in ahead.tables


def test_a_scenario_forecasts_the_next_wave_and_says_that_it_is_not_causal():
    run = netgame.equilibrium({"scenarios": {"forget": {"shift": {"previous(link)": -1}}}}, from_run=first_two())
    kept = run.tables["scenarios"].query("outcome == 'kept'").iloc[-1]
    rows = forecast(first_two()).tables["predictions"]
    assert kept["baseline"] == pytest.approx(
        rows["probability"][matrix(2)[rows["source"] - 101, rows["target"] - 101] == 1].mean(), abs=0.02
    )
    assert kept["ci_high"] < 0 and "forecast" in codes(run)


def test_undirected_and_separate_fits_take_waves():
    undirected = fit(terms=["same(sex)", "previous(link)"], directed=False)
    assert by_term(undirected)["previous(link)"] > 0.5 and forecast(undirected).tables["scores"]["value"][0] > 0.1

    other = panel.draw(SIZE, 3, seed=6)
    other = {"nodes": other["nodes"].eval("id = id + 500"), "edges": other["edges"] + [0, 500, 500]}
    both = {name: pd.concat([school()[name].assign(room="a"), other[name].assign(room="b")]) for name in other}
    separate = fit(both, estimate={"networks": "separate"}, group="room")
    np.testing.assert_allclose(separate.estimates.query("network == 'a'")["estimate"], by_term(fit()), atol=1e-5)

    rows = separate.estimates.query("term == 'same(sex)'")
    wald = rows["estimate"].diff().iloc[1] ** 2 / (rows["std_error"] ** 2).sum()
    assert separate.test("same(sex)[a] = same(sex)[b]")["statistic"].item() == pytest.approx(wald)


def test_wald_tests_agree_with_statsmodels():
    logit = sm.Logit(pairs()["linked"], pairs()[["constant", "same_sex", *LAGS]]).fit(disp=0)
    theirs = logit.wald_test("link = 2 * link_back, mutual = 0.5", scalar=True)
    ours = fit().test(["previous(link) = 2 * previous(link_back)", "previous(mutual) = 0.5"]).iloc[0]
    assert (ours["statistic"], ours["df"]) == (pytest.approx(theirs.statistic, rel=1e-3), 2)


def test_a_matrix_for_each_wave_with_rsienas_codes_is_the_long_table(here):
    """Pupil 101 is not there in wave 1 (code 10), and pupil 102 does not answer in wave 2 (code 9)."""
    files = []
    for wave in (1, 2, 3):
        links = matrix(wave)
        if wave == 1:
            links[0], links[:, 0] = 10, 10
        if wave == 2:
            links[1] = 9
        np.savetxt(f"wave{wave}.dat", links, fmt="%d")
        values = {"link": [1], "none": [0], "missing": [9], "impossible": [10]}
        files.append({"path": f"wave{wave}.dat", "wave": wave, "values": values, "order": "nodes"})
    people = school()["nodes"].query("wave == 1").drop(columns="wave")
    config = {"data": {"edges": files}, "types": {"sex": {}}, "model": {"terms": TERMS}}

    nodes = school()["nodes"].query("wave > 1 or id != 101").eval("asked = wave != 2 or id != 102")
    edges = school()["edges"].query("(wave > 1 or (source != 101 and target != 101)) and (wave != 2 or source != 102)")
    long = fit({"nodes": nodes, "edges": edges}, nodes={"respondent": "asked"})
    np.testing.assert_allclose(by_term(netgame.estimate(config, nodes=people)), by_term(long), atol=1e-6)


def test_init_finds_the_waves_in_a_column_or_in_a_file_each(here):
    school()["nodes"].query("wave == 1").drop(columns="wave").to_csv("people.csv", index=False)
    school()["edges"].to_csv("long.csv", index=False)
    for wave, own in school()["edges"].groupby("wave"):
        own.drop(columns="wave").to_csv(f"wave{wave}.csv", index=False)
    layouts = {"one": [here / "long.csv"], "each": [here / f"wave{wave}.csv" for wave in (1, 2, 3)]}
    configs = [write_config(here / name, here / "people.csv", files).path for name, files in layouts.items()]
    one, each = (netgame.estimate(config, specification="covariates") for config in configs)
    assert "previous(link)" in by_term(one).index
    pd.testing.assert_series_equal(by_term(one), by_term(each))


def test_waves_that_are_given_as_groups_cannot_be_reported():
    run = netgame.estimate({"data": {"group": "wave"}, "types": {"sex": {}}, "model": {"terms": TERMS[:1]}}, **school())
    assert "repeated_people" in codes(run) and not run.tables["diagnostics"]["reportable"].any()


def test_bad_input_is_named():
    nodes, edges = school()["nodes"], school()["edges"]
    with pytest.raises(InputError, match=r"(?i)one wave|single wave|two waves"):
        fit(waves=[2])
    with pytest.raises(InputError, match="Wave 3: The nodes table has nobody"):
        fit({"nodes": nodes.query("wave < 3"), "edges": edges})
    with pytest.raises(InputError, match="No id is in both waves"):
        fit(
            {
                "nodes": nodes.eval("id = id + 1000 * wave"),
                "edges": edges.eval("source = source + 1000 * wave\ntarget = target + 1000 * wave"),
            }
        )
    with pytest.raises(InputError, match="never saw the sex 'other'"):
        run = fit(terms=[*TERMS, "sender(sex)"], waves=[1, 2])
        forecast(run, {"nodes": nodes.assign(sex=nodes["sex"].mask(nodes["id"] < 104, "other")), "edges": edges})
