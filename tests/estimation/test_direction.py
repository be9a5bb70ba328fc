"""The direction test, the warning that rests on it, and the estimator that it gives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import netgame
from netgame.estimation import direction
from netgame.reporting.terminal import summarise
from tests.helpers import by_term, checks, codes
from tests.village import DIRECTION, FRIENDS, PEOPLE, RECOMMENDED, config, fitted, links, recommended_fit

BY_PAIRS = {"method": "iv", "moments": "pairs", "variance": "dyadic"}


def result(run):
    row = checks(run).loc[DIRECTION]
    return row["observed"], row["observed"] / row["z"]


def by_statsmodels(networks):
    """Each network is its links, P0, its covariates' statistics and who was asked."""
    rows, ends = [], []
    for number, (matrix, null, covariates, asked) in enumerate(networks):
        near, ties = null + null.T, (matrix + matrix.T) / 2
        columns = [
            ties @ near,
            ties.sum(1, keepdims=True) + 0 * near,
            near.sum(1, keepdims=True) + 0 * near,
            *covariates,
        ]
        pairs = np.nonzero((matrix > matrix.T) & asked)
        rows.append(np.column_stack([(column - column.T)[pairs] for column in columns]))
        ends.append(np.column_stack(pairs) + 1000 * number)
    design, ends = np.vstack(rows), np.vstack(ends)
    signs = np.where(np.arange(len(design)) % 2, 1, -1)  # Turning a row round changes nothing.
    logit = sm.Logit(signs > 0, design * signs[:, None]).fit(disp=0, tol=1e-12)
    scores = logit.model.score_obs(logit.params) @ logit.cov_params()[0]
    share_a_person = (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3))
    return logit.params[0], max(logit.bse[0], np.sqrt(scores @ share_a_person @ scores))


@pytest.mark.parametrize("silent", [0, 20])
def test_it_is_the_logit_of_its_definition_with_pooled_networks_and_nonrespondents(silent):
    asked = np.random.default_rng(0).permutation(120) >= silent
    matrices = [links(seed, friend=0.3) * asked[:, None] * 1.0 for seed in (0, 1)]
    nodes = pd.concat([PEOPLE.assign(village=v, id=PEOPLE["id"] + 120 * v, asked=asked) for v in (0, 1)])
    edges = pd.DataFrame(
        np.vstack([np.argwhere(m) + 120 * v for v, m in enumerate(matrices)]), columns=["source", "target"]
    )
    settings = config(["sender(sex)"]) | {"data": {"group": "village", "nodes": {"respondent": "asked"}}}
    run = netgame.estimate(settings, nodes=nodes, edges=edges)
    theta, house, sex = by_term(run), PEOPLE["house"].to_numpy(), PEOPLE["sex"].to_numpy()
    sender = sex[:, None] + np.zeros(120)
    index = theta["constant"] + theta["same(sex)"] * (sex[:, None] == sex) + theta["sender(sex=1)"] * sender
    null = (1 - np.eye(120)) / (1 + np.exp(-index - theta["pair(gap)"] * np.log1p(np.abs(house[:, None] - house))))
    assert result(run) == pytest.approx(by_statsmodels([(m, null, [sender], asked) for m in matrices]), rel=1e-5)


def test_types_and_individuals_agree():
    by_type = fitted(config(by_person=False), links())
    by_person = fitted(config(FRIENDS[:1], by_person=False, first_step="linear", **BY_PAIRS), links())
    assert "dyads" in by_person.tables and result(by_type) == pytest.approx(result(by_person), rel=1e-6)


def test_a_sample_of_a_large_networks_pairs_gives_about_the_same(monkeypatch):
    coefficient, error = result(fitted(config(by_person=False), links(friend=0.5, correlation=0)))
    monkeypatch.setattr(direction, "_MOST_PAIRS", 100)
    monkeypatch.setattr(direction, "_SAMPLED_PAIRS", 250)
    monkeypatch.setattr(direction, "_DENSE_PRODUCT", 0)
    sampled, wider = result(fitted(config(by_person=False), links(friend=0.5, correlation=0)))
    assert error < wider < 3 * error and abs(sampled - coefficient) < 2 * wider


def test_it_keeps_its_size_under_unseen_similarity_and_finds_friends_in_common():
    z = [
        [checks(fitted(config(), links(seed, **truth))).at[DIRECTION, "z"] for seed in range(25)]
        for truth in ({"houses": 0.35}, {"friend": 0.5})
    ]
    assert abs(np.mean(z[0])) < 0.5 and 0.6 < np.std(z[0]) < 1.35 and np.mean(z[1]) > 3


@pytest.mark.parametrize(
    ("matrix", "terms", "reason"),
    [
        (links() | links().T, ["pair(gap)"], "only 0 one-way pairs"),
        (links(), [], "No covariate term says who is near whom"),
        (
            links() & (PEOPLE["sex"].to_numpy()[:, None] > PEOPLE["sex"].to_numpy()) | links() & links().T,
            ["pair(gap)", "sender(sex)"],
            "separation",
        ),
        (links() & (PEOPLE["sex"].to_numpy()[:, None] == 1), ["sender(sex)"], "could not be fitted"),
    ],
)
def test_where_it_has_no_answer_it_is_empty_with_the_reason(matrix, terms, reason):
    run = fitted(config() | {"model": {"terms": terms}}, matrix)
    row = checks(run).loc[DIRECTION]
    assert (
        row[["observed", "expected"]].isna().all()
        and reason in row["note"]
        and "not tested" in summarise(run, verbose=True)
    )


def test_a_fit_that_fails_is_still_tested(few_draws):
    run = fitted(config(FRIENDS, RECOMMENDED, draws=24, fixed={"own_degree": 3}), links())
    assert run.status == "failed" and result(run) == pytest.approx(result(fitted(config(), links())))


@pytest.mark.parametrize("settings", [BY_PAIRS, {"moments": "pairs", "draws": 60}], ids=["smooth", "simulated"])
def test_a_false_finding_is_warned_of_and_a_true_one_is_not(settings, few_draws):
    model = {"dependence": ["pair", "sociability"]} if "draws" in settings else {}
    false = fitted(config(FRIENDS, model, **settings), links(houses=0.5))
    true = fitted(config(FRIENDS, model, **settings), links(friend=0.5, correlation=0.3))
    assert min(by_term(run, "z")["outward_support"] for run in (false, true)) > 2
    assert "unseen_similarity" in codes(false) and "main (bound)" in str(false)
    assert "unseen_similarity" not in codes(true) and "outgoing more" in str(true)


def test_a_test_without_power_says_so_and_what_would_help():
    run = fitted(config() | {"model": {"terms": ["same(sex)"]}}, links())
    assert "low power" in summarise(run, verbose=True) and "Kinship or distance" in checks(run).at[DIRECTION, "note"]


def test_direction_finds_friends_in_common_only_where_they_are():
    assert abs(by_term(recommended_fit())["outward_support"]) < 0.2 < by_term(recommended_fit())["var(circles)"]
    run = fitted(config(FRIENDS[:1], {"dependence": "pair"}, moments="direction", draws=80), links(friend=0.5))
    assert by_term(run)["outward_support"] == pytest.approx(0.5, abs=0.2)


REFERENCE = {
    "lazega_amen": (["status", "office", "practice", "female"], "seniority"),
    "high_school": (["class", "gender"], None),
    "add_health": (["grade", "race", "female"], "grade"),
}


@pytest.mark.parametrize("name", ["village52", "village52_pairs", *REFERENCE])
def test_the_reference_values(shared, name):
    folder = shared / "data" / (name if name in REFERENCE else "karnataka")
    tables = {table: pd.read_parquet(folder / f"{table}.parquet") for table in ("nodes", "edges")}
    if name in REFERENCE:
        same, gap = REFERENCE[name]
        types = {each: {} for each in same} | ({gap: {"numeric": True}} if gap else {})
        terms = [*(f"same({each})" for each in same), *([f"absdiff({gap})"] if gap else [])]
        run = netgame.estimate({"data": {"missing": "drop"}, "types": types, "model": {"terms": terms}}, **tables)
    else:
        from tests.helpers import CONFIGS

        column = "neighbours" if name.endswith("pairs") else "dyadic"
        overrides = {"data.nodes.where": {"village": 52}, "data.outside": "drop"}
        run = netgame.estimate(CONFIGS / "karnataka.yaml", **tables, specification=column, overrides=overrides)
    expected = pd.read_csv(shared / "expected/direction.csv").set_index("network").loc[name]
    assert result(run) == pytest.approx((expected["coefficient"], expected["std_error"]), rel=1e-4)


def test_the_search_walks_past_a_dip_in_the_score_among_the_lawyers(shared, few_draws):
    tables = {name: pd.read_parquet(shared / f"data/lazega_amen/{name}.parquet") for name in ("nodes", "edges")}
    same, gap = REFERENCE["lazega_amen"]
    terms = [*(f"same({each})" for each in same), f"absdiff({gap})", *FRIENDS]
    types = {each: {} for each in same} | {gap: {"numeric": True}}
    run = netgame.estimate({"types": types, "model": {"scale": "count", "terms": terms, **RECOMMENDED}}, **tables)
    assert run.status == "finished" and by_term(run, "z")["outward_support"] > 2
