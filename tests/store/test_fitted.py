"""A fitted model is the same fresh from an estimator and read from a stored run."""

import numpy as np
import pytest

import netgame
from netgame.commands import fitting as command
from netgame.store.games import read_fit
from scripts.snapshots import FITS
from tests import released


@pytest.mark.parametrize("name", ["paper", "people", "surveyed draws", "smooth ties", "pooled", "clustered"])
def test_a_stored_fit_is_the_fresh_one(name, tmp_path, monkeypatch):
    fresh = []
    fit = command.fit
    monkeypatch.setattr(command, "fit", lambda problem: fresh.append(fit(problem)) or fresh[-1])
    config, specification, keys = FITS[name]
    released.run("estimate", config, {"specifications": {"main": specification}} | keys, out=tmp_path / "run")
    ours = fresh[0].fitted
    stored = read_fit(netgame.load_run(tmp_path / "run"), "main")

    assert list(stored.names) == list(ours.names) and stored.model.names == ours.model.names
    np.testing.assert_array_equal(stored.theta, ours.theta)
    np.testing.assert_allclose(stored.covariance, ours.covariance, rtol=1e-12)
    for one, other in zip(stored.games.values(), ours.games.values(), strict=True):
        np.testing.assert_allclose(one.beliefs, other.beliefs, rtol=1e-6)
        np.testing.assert_allclose(one.probabilities, other.probabilities, rtol=1e-6)
        np.testing.assert_array_equal(one.observed.ids, other.observed.ids)
        drawn = [game.sampler(game.theta, ours.response).draw((1,)).network for game in (one, other)]
        np.testing.assert_array_equal(drawn[0].targets, drawn[1].targets)
