"""The upper bound on friends in common, and the two checks of the direction test's assumption."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import netgame
from netgame.commands.init import write_config
from netgame.config.load import parse_assignments
from netgame.reporting.terminal import summarise
from tests import released
from tests.helpers import CONFIGS, ROOT, by_term, checks, cli, codes
from tests.village import DIRECTION, FRIENDS, PEOPLE, config, fitted, links

BY_PAIRS = {"method": "iv", "moments": "pairs", "variance": "dyadic"}
BY_REPORTER = "direction_by_reporter"
ACROSS = "direction_across_networks"


def words(run):
    return " ".join(str(run).split())


def reports(by_source, by_target):
    parts = [pd.DataFrame(np.argwhere(matrix), columns=["source", "target"]) for matrix in (by_source, by_target)]
    return pd.concat([part.assign(who=part[end]) for part, end in zip(parts, ("source", "target"), strict=True)])


def partial_reporters():
    """Each end names the links that cluster around itself."""
    return reports(links(0, friend=0.5, correlation=0), links(1, friend=0.5, correlation=0).T)


def with_reporters(settings, edges, **options):
    return netgame.estimate(settings | {"data": {"edges": {"reporter": "who"}}}, nodes=PEOPLE, edges=edges, **options)


def pooled(matrices, **estimate):
    nodes = pd.concat([PEOPLE.assign(village=v, id=PEOPLE["id"] + 120 * v) for v in range(len(matrices))])
    ends = np.vstack([np.argwhere(matrix) + 120 * v for v, matrix in enumerate(matrices)])
    settings = config(**estimate) | {"data": {"group": "village"}}
    return netgame.estimate(settings, nodes=nodes, edges=pd.DataFrame(ends, columns=["source", "target"]))


def overall(run):
    return run.tables["checks"].query("network == ''").set_index("check")


def test_a_column_fitted_by_the_pair_statistic_is_a_bound_wherever_it_is_shown(here):
    run = fitted(config(FRIENDS, **BY_PAIRS), links(houses=0.35), out="fit")
    limit = by_term(run, "ci_high")["outward_support"]
    assert limit > 0.2 and run.tables["diagnostics"]["reportable"].all() and "main (bound)" in str(run)
    assert f"adds at most {np.ceil(100 * limit) / 100:.2f} to the log odds" in words(run) and "no estimate" in words(
        run
    )
    effects = netgame.marginal_effects(run).set_index("term")
    assert list(effects.index[effects["upper_bound"]]) == ["outward_support"]
    report = netgame.report(run, overrides={"report.draws": 2, "report.stars": True}).directory
    for name in ("estimates", "marginal_effects", "fit"):
        assert "main (bound)" in (report / f"tables/{name}.tex").read_text()
    starred = [
        line for line in (report / "tables/estimates.md").read_text().splitlines() if "Friends in common" in line
    ]
    assert "*" not in starred[0] and "adds at most" in (report / "report.html").read_text()
    scenario = netgame.equilibrium({"scenarios": {"less": {"shift": {"constant": -0.1}}}}, from_run=run)
    assert "upper_bound" in codes(scenario)


def test_the_bound_is_for_one_friend_on_either_scale():
    runs = [fitted(config(FRIENDS, {"scale": scale}, **BY_PAIRS), links(houses=0.35)) for scale in ("count", "share")]
    sentences = [words(run).partition("One more friend")[2][:40] for run in runs]
    assert sentences[0] == sentences[1] != ""


def test_without_a_bound_the_other_columns_stand(here):
    columns = {"plain": [], "upper_bound": {"terms": FRIENDS, "estimate": BY_PAIRS | {"iterations": 1}}}
    run = fitted(config(variance="dyadic") | {"specifications": columns}, links(houses=0.35))
    assert run.tables["diagnostics"]["status"].tolist() == ["converged", "not_converged"] and "give no bound" in words(
        run
    )


def test_stored_verdicts_are_shown_as_what_was_seen():
    run = netgame.load_run(released.THIRD_STORED / "estimate-circles")
    assert run.tables["checks"]["note"].str.startswith("effect found").any()
    assert "effect found" not in str(run) and "outgoing more" in str(run) and "smooth (bound)" in str(run)


def test_reporters_who_disagree_put_only_the_estimate_by_direction_in_doubt(few_draws):
    columns = {"plain": {"estimate": {"variance": "dyadic"}}}
    columns["directed"] = {"terms": FRIENDS[:1], "model": {"dependence": "pair"}, "estimate": {"moments": "direction"}}
    settings = config() | {"specifications": columns}
    run = with_reporters(settings, partial_reporters())
    assert set(run.tables["caveats"].query("code == 'direction_unreliable'")["specification"]) == set(columns)
    assert run.tables["diagnostics"]["reportable"].tolist() == [True, False]
    assert "the answer depends on who reported" in words(run)
    scenario = netgame.equilibrium({"scenarios": {"same": {}}, "equilibrium": {"draws": 4}}, from_run=run)
    assert "direction_unreliable" in codes(scenario)

    [remedy] = [notice.remedy for notice in run.warnings if notice.code == "direction_unreliable" and notice.remedy]
    overrides = parse_assignments(remedy)
    followed = with_reporters(settings, partial_reporters(), overrides=overrides)
    assert not [notice for notice in followed.warnings if notice.code == "direction_unreliable" and notice.blocks]


def test_honest_reporters_who_forget_seldom_fail_the_check():
    random = np.random.default_rng(0)
    z = []
    for seed in range(30):
        remembered = links(seed, houses=0.35) & (random.random((2, 120, 120)) > 0.3)
        run = with_reporters(config(), reports(*remembered))
        z.append(checks(run).at[BY_REPORTER, "z"])
    assert np.mean(np.abs(z) > 1.96) <= 0.1 and np.std(z) > 0.5
    both = 100 * remembered.all(axis=0).sum() / remembered.any(axis=0).sum()
    assert f"Reported by both ends (%) {both:.1f}" in " ".join(
        summarise(run, verbose=True).split()
    ) and "dropped_rows" not in codes(run)


@pytest.mark.parametrize("by_person", [True, False])
def test_two_rosters_that_ask_both_ways_are_the_list_of_reports(here, by_person):
    rows = partial_reporters()
    files = []
    for end, other in (("source", "target"), ("target", "source")):
        named = rows[rows["who"] == rows[end]].groupby(end)[other].agg(lambda ids: " ".join(map(str, ids)))
        named.reindex(PEOPLE["id"]).rename("named").to_csv(here / f"{end}.csv")
        files.append(
            {"path": f"{end}.csv", "source": "id", "targets": "named", "split": " ", "reverse": end == "target"}
        )
    settings = config(by_person=by_person)
    rosters = netgame.estimate(settings | {"data": {"edges": files}}, nodes=PEOPLE)
    pd.testing.assert_frame_equal(checks(rosters), checks(with_reporters(settings, rows)))
    assert checks(rosters).at[BY_REPORTER, "z"] > 3


def test_reports_keep_their_ends_when_people_are_regrouped():
    settings = config(by_person=False)
    regrouped = settings | {"types": {"house": {}} | settings["types"], "pairs": {"gap": {"between": "house"}}}
    rows = [checks(with_reporters(each, partial_reporters())).loc[BY_REPORTER] for each in (settings, regrouped)]
    assert rows[0][["observed", "expected", "z"]].tolist() == pytest.approx(
        rows[1][["observed", "expected", "z"]].tolist()
    )


def test_a_reporter_who_is_neither_end_is_counted_or_refused():
    rows = partial_reporters().reset_index(drop=True)
    assert "unknown_reporter" in codes(with_reporters(config(), rows.assign(who=rows["who"].mask(rows.index < 3))))
    with pytest.raises(netgame.InputError, match="reporters' ids"):
        with_reporters(config(), rows.assign(who="Anita"))


@pytest.mark.parametrize("names", [("source", "target", "who"), ("giver", "receiver", "respondent")])
def test_init_finds_the_reporter_and_writes_a_bound(here, names):
    PEOPLE.to_csv("people.csv", index=False)
    partial_reporters().set_axis(names, axis=1)[[names[2], *names[:2]]].to_csv("links.csv", index=False)
    written = write_config(here, here / "people.csv", here / "links.csv")
    assert f"reporter: {names[2]}" in written.path.read_text() and "upper_bound:" in written.path.read_text()
    assert (
        not written.warnings
        and "direction_unreliable" in cli("estimate", "netgame.yaml", "--specification", "covariates").output
    )


@pytest.mark.parametrize("networks", ["pooled", "separate"])
def test_networks_that_disagree_are_found_and_like_ones_pass(networks):
    like = [links(seed, friend=0.5, correlation=0) for seed in range(6)]
    unlike = [matrix.T if seed % 2 else matrix for seed, matrix in enumerate(like)]
    agreeing, disagreeing = (pooled(matrices, networks=networks) for matrices in (like, unlike))
    assert "direction_unreliable" not in codes(agreeing) and "direction_unreliable" in codes(disagreeing)
    row = overall(agreeing).loc[ACROSS]
    assert row["expected"] == 5 and row["p_value"] == pytest.approx(stats.chi2.sf(row["observed"], 5))
    assert ACROSS not in overall(pooled(like[:4], networks=networks)).index
    if networks == "pooled":
        assert overall(disagreeing).at[DIRECTION, "std_error"] > 3 * overall(agreeing).at[DIRECTION, "std_error"]
    else:
        own = agreeing.tables["checks"].query("check == @DIRECTION")
        combined = sm.stats.combine_effects(
            own["observed"].to_numpy(), own["std_error"].to_numpy() ** 2, method_re="pm"
        )
        assert row["observed"] == pytest.approx(combined.q)


def test_the_direction_test_is_clustered_by_network_if_the_fit_is():
    matrices = [links(seed, friend=0.3) * 1.0 for seed in range(4)]
    run = pooled(matrices, variance="network")
    theta, house, sex = by_term(run), PEOPLE["house"].to_numpy(), PEOPLE["sex"].to_numpy()
    index = theta["constant"] + theta["same(sex)"] * (sex[:, None] == sex)
    near = 2 * (1 - np.eye(120)) / (1 + np.exp(-index - theta["pair(gap)"] * np.log1p(np.abs(house[:, None] - house))))
    rows = []
    for number, matrix in enumerate(matrices):
        ties = (matrix + matrix.T) / 2
        columns = [ties @ near, *(each.sum(1, keepdims=True) + 0 * near for each in (ties, near))]
        rows.append(
            np.column_stack(
                [*((each - each.T)[matrix > matrix.T] for each in columns), np.full((matrix > matrix.T).sum(), number)]
            )
        )
    *design, groups = np.vstack(rows).T
    signs = np.where(np.arange(len(groups)) % 2, 1, -1)
    logit = sm.Logit(signs > 0, (np.array(design) * signs).T).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": groups}
    )
    assert overall(run).at[DIRECTION, "std_error"] == pytest.approx(logit.bse[0], rel=2e-3)


def test_village_52_by_reporter_from_its_reports_and_from_its_rosters(shared, here):
    folder = shared / "data/karnataka"
    subprocess.run([sys.executable, ROOT / "scripts/karnataka.py", folder / "Raw_csv", here], check=True)
    expected = pd.read_csv(shared / "expected/by_reporter.csv")[["estimate", "std_error"]].to_numpy().T.ravel()
    overrides = {"data.nodes.where": {"village": 52}, "data.outside": "drop", "data.edges.reporter": "reporter"}
    for source in (folder, here):
        tables = {"nodes": source / "nodes.parquet", "edges": source / "reports.parquet"}
        run = netgame.estimate(CONFIGS / "karnataka.yaml", **tables, specification="neighbours", overrides=overrides)
        row = checks(run).loc[BY_REPORTER, ["observed", "expected", "std_error", "expected_std_error"]]
        assert row.tolist() == pytest.approx(expected, rel=1e-4) and "direction_unreliable" in codes(run)


def test_the_sentence_names_what_would_break_the_bound():
    matrix = links(houses=0.35) & (np.arange(120) % 5 > 0)[:, None]
    unasked = fitted(config(FRIENDS, **BY_PAIRS), matrix)
    assert "asked everyone (though suspiciously many name no one) and had no cap" in words(unasked)
    declared = config(FRIENDS, **BY_PAIRS) | {"data": {"nodes": {"respondent": "asked"}}}
    assert "provided that the survey had no cap" in words(
        fitted(declared, matrix, nodes=PEOPLE.eval("asked = id % 5 > 0"))
    )


def test_a_simulated_fit_among_types_takes_the_linear_first_step_where_the_series_is_poor(few_draws):
    run = fitted(config(FRIENDS, {"dependence": ["pair", "sociability"]}, by_person=False, moments="pairs"), links())
    assert run.tables["diagnostics"]["first_step"].item() == "linear" and "poor_first_step" not in codes(run)


def test_init_does_not_give_a_probability_of_their_own_to_pairs_without_links(here):
    random = np.random.default_rng(0)
    school = np.arange(300) // 150
    matrix = random.random((300, 300)) < np.array([[0.03, 0.008], [0, 0.06]])[school][:, school]
    pd.DataFrame({"id": range(300), "school": school}).to_csv("people.csv", index=False)
    pd.DataFrame(np.argwhere(matrix), columns=["source", "target"]).to_csv("links.csv", index=False)
    written = write_config(here, here / "people.csv", here / "links.csv")
    assert netgame.estimate(written.path, specification="covariates").status == "finished"
