"""The checks of the assumptions: each warning fires when it should, and is rare when it should not."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import netgame
from tests.helpers import by_term, checks, codes, design, fit, simulated, undirected_design

PEOPLE = pd.DataFrame({"id": range(300), "g": np.arange(300) % 3, "h": np.arange(300) // 100})
CONFIG = {"types": {"g": {}, "h": {}}, "model": {"scale": "count", "terms": ["same(g)", "same(h)", "sender(g)"]}}
PAIRS = {"method": "iv", "moments": "centred_pairs", "variance": "dyadic"}


def drawn(seed=0, sender=0.0, receiver=0.0, pattern=0.0):
    random = np.random.default_rng(seed)
    g, h, trait = PEOPLE["g"].to_numpy(), PEOPLE["h"].to_numpy(), random.normal(size=300)
    index = -5 + 1.5 * (g[:, None] == g) + 1.2 * (h[:, None] == h) + pattern * (g[:, None] == h)
    index += sender * trait[:, None] + receiver * trait
    return (random.uniform(size=(300, 300)) < special.expit(index)) & ~np.eye(300, dtype=bool)


def fitted(matrix, terms=(), specifications=None, **settings):
    config = CONFIG | {"estimate": settings, "specifications": specifications or {"main": list(terms)}}
    return netgame.estimate(config, nodes=PEOPLE, edges=pd.DataFrame(np.argwhere(matrix), columns=["source", "target"]))


def returned(matrix):
    return matrix | (matrix.T & (np.random.default_rng(1).uniform(size=matrix.shape) < 0.5))


def message(run, code):
    (found,) = [notice.message for notice in run.warnings if notice.code == code]
    return found


def test_under_the_model_each_z_is_standard_normal_and_nothing_warns():
    runs = [fitted(drawn(seed)) for seed in range(60)]
    z = pd.concat([checks(run)["z"] for run in runs], axis=1).T
    assert z.mean().abs().max() < 0.4 and z.std().drop("linkless").between(0.75, 1.25).all()
    assert sum(bool(run.warnings) for run in runs) <= 2


def test_friends_in_common_widen_the_degrees_that_the_fit_expects():
    rejected = netgame.simulate(design(study={"replications": 30}), jobs=1).tables["rejections"].set_index("check")
    assert rejected.loc[["out_degrees", "in_degrees", "returned_links", "cells"], "rejected"].max() <= 0.2


def test_the_observed_values_are_counted_from_the_links():
    matrix = returned(drawn())
    found, cells = checks(run := fitted(matrix)), run.tables["cells"]
    degrees = pd.Series(matrix.sum(axis=1))
    within = ((degrees - degrees.groupby([PEOPLE["g"], PEOPLE["h"]]).transform("mean")) ** 2).sum() / (300 - 9)
    assert found["observed"].drop(["cells", "in_degrees", "direction(outward_support)"]).tolist() == pytest.approx(
        [(matrix & matrix.T).sum(), within, (~matrix.any(axis=1)).sum()]
    )
    probability, pairs = (cells[name].to_numpy().reshape(9, 9) for name in ("probability", "pairs"))
    assert found.at["returned_links", "expected"] == pytest.approx((pairs * probability * probability.T).sum())


@pytest.mark.parametrize(
    ("matrix", "check", "advice"),
    [
        (returned(drawn()), "returned_links", "recommended model"),
        (drawn(sender=0.5), "out_degrees", "recommended model"),
        (drawn(receiver=0.5), "in_degrees", "recommended model"),
        (drawn(pattern=1.0), "cells", "covariate terms leave out"),
        (drawn() & (np.arange(300) % 7 > 0)[:, None], "linkless", "respondent"),
        (drawn() & (np.cumsum(drawn(), axis=1) <= 4), "out_degrees", "max_links"),
    ],
)
def test_each_broken_assumption_is_named_with_its_remedy(matrix, check, advice):
    run = fitted(matrix)
    assert abs(checks(run).at[check, "z"]) > 4 and advice in message(run, "assumptions_rejected")


def test_small_errors_are_warned_of_unless_they_are_dyadic():
    assert "times as large" in message(fitted(drawn(sender=0.5)), "understated_errors")
    assert "understated_errors" not in codes(fitted(drawn(sender=0.5), variance="dyadic"))


def test_columns_share_a_warning_only_if_it_is_true_of_each():
    run = fitted(returned(drawn(sender=0.5)), specifications={"a": [], "b": ["reciprocity"], "c": ["in_degree"]})
    for name, _, code, own, _ in run.tables["caveats"].itertuples(index=False):
        subjects = [
            n.message.removesuffix(f": {own}") for n in run.warnings if n.code == code and n.message.endswith(own)
        ]
        assert sum(name in subject.split(", ") for subject in subjects) == 1
    assert run.tables["caveats"].query("code == 'assumptions_rejected'")["specification"].tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("receiver", [0.0, 0.5])
def test_sociability_passes_for_friends_in_common_until_own_degree_takes_it_up(receiver):
    alone, both = (
        fitted(drawn(2, 0.5, receiver), ["outward_support", *more], **PAIRS) for more in ([], ["own_degree"])
    )
    assert by_term(alone, "z")["outward_support"] > 3 and "confounded" in codes(alone)
    assert abs(by_term(both, "z")["outward_support"]) < 2 and "confounded" not in codes(both)


def test_real_friends_in_common_are_not_called_confounded():
    assert "confounded" not in codes(fit(simulated(), moments="pairs"))


def test_frequencies_of_a_few_pairs_are_warned_of():
    thin = simulated(20, 2)
    assert "holds 4 pairs" in message(fit(thin, first_step="frequency", omit="outward_support"), "poor_first_step")
    assert "poor_first_step" not in codes(fit(simulated(), first_step="frequency"))


def test_a_series_that_misses_a_term_is_warned_of():
    assert "absdiff(x)" in message(fit(simulated(12, 20), first_step="series"), "poor_first_step")
    assert "poor_first_step" not in codes(fitted(drawn(), ["reciprocity"], first_step="series"))


def test_pooled_networks_are_checked_together_and_apart():
    table = fit(simulated(each=15, networks=3)).tables["checks"].query("check == 'returned_links'").set_index("network")
    assert list(table.index) == ["", "1", "2", "3"] and table.at["", "observed"] == table["observed"].iloc[1:].sum()


def test_an_undirected_fit_from_the_model_passes():
    run = fit(netgame.simulate(undirected_design()))
    assert checks(run).loc[["degrees", "cells"], "z"].abs().max() < 3 and not {
        "assumptions_rejected",
        "extreme_feedback",
    } & set(codes(run))


def test_draws_far_from_the_data_are_warned_of_wherever_they_are_drawn(here):
    run = fitted(drawn(2, 0.6, 0.6), ["outward_support"], **PAIRS)
    report = netgame.report(run, overrides={"report.draws": 2, "report.response": "global"})
    assert "implausible_draws" in codes(run) and report.warnings[0].remedy == ["report.response=local"]
    assert codes(netgame.simulate(from_run=run)).count("implausible_draws") == 2  # The fit's, and its own.
    assert "implausible_draws" not in codes(netgame.simulate(from_run=fitted(drawn())))
