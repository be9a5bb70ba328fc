"""The recommended model recovers its own draws, clusters as the data do, and says so when a fit does not."""

import numpy as np
import pandas as pd
import pytest

import netgame
from scripts import towns
from tests.helpers import by_term, codes


@pytest.fixture(scope="module")
def tables():
    return towns.draw(320, 16, 0.3, seed=1000, degree=5.5)


@pytest.fixture(scope="module")
def run(tables):
    return netgame.estimate(towns.config() | {"estimate": {"draws": 100}}, **tables, specification="recommended")


def test_it_recovers_its_own_draws_without_a_warning_of_poor_fit(run):
    truth = pd.Series({"same(sex)": towns.SAME_SEX, "outward_support": 0.3, "var(positions)": 0.6})
    errors = (by_term(run) - truth)[truth.index].abs()
    assert (errors < 3 * by_term(run, "std_error")[truth.index]).all() and (errors < 0.3).all()
    assert "poor_fit" not in codes(run) and run.tables["diagnostics"]["reportable"].all()


def test_the_stored_clustering_is_that_of_a_count_of_triangles(run, tables):
    ties = np.zeros((320, 320))
    ties[tables["edges"]["source"], tables["edges"]["target"]] = 1
    ties = np.maximum(ties, ties.T)
    paths = ties @ ties
    fit = run.tables["diagnostics"].iloc[0]
    assert fit["clustering"] == pytest.approx((paths * ties).sum() / (paths.sum() - paths.trace()))
    assert fit["fitted_clustering"] == pytest.approx(fit["clustering"], rel=0.05)


def test_fitted_statistics_are_told_from_those_that_test_the_model(run):
    matched = netgame.fit_statistics(run, draws=5).set_index("statistic")["matched"]
    assert matched["Clustering coefficient"] and not matched[["Ties with a friend in common", "Mean distance"]].any()


def test_independent_links_are_a_poor_fit_to_them_and_cannot_be_reported(tables):
    run = netgame.estimate(towns.config() | {"specifications": {"paper": ["in_degree"]}}, **tables)
    [warning] = [notice for notice in run.warnings if notice.code == "poor_fit"]
    assert "the share of links returned is" in warning.message and not run.tables["diagnostics"]["reportable"].any()


def test_threads_do_not_change_sparse_draws_or_their_fit(few_draws):
    tables = towns.draw(1200, 12, 0.0, seed=0, degree=4, with_sex=False)
    config = towns.config(with_sex=False) | {"specifications": {"one": {"model": {"dependence": towns.KINDS}}}}
    one, two = (netgame.estimate(config | {"estimate": {"draws": 32}}, **tables, jobs=jobs) for jobs in (1, 2))
    assert one.status == "finished"
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)


@pytest.mark.parametrize(("kind", "is_poor"), [("circles", True), ("positions", False)])
def test_in_glasgow_circles_fit_poorly_and_positions_do_not(shared, few_draws, kind, is_poor):
    files = {
        name: {"path": shared / f"data/glasgow/{name}.parquet", "where": {"wave": 1}} for name in ("nodes", "edges")
    }
    model = {"scale": "count", "terms": ["same(sex)", "own_degree"], "dependence": ["pair", "sociability", kind]}
    run = netgame.estimate({"data": files | {"missing": "drop"}, "types": {"sex": {}}, "model": model})
    assert run.status == "finished" and ("poor_fit" in codes(run)) == is_poor
