"""No result depends on a covariate's unit or origin, or on the order and the names of levels or of people."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netgame
from tests.helpers import ROOT

PEOPLE = pd.read_csv(ROOT / "tests/faults/share-scale/c_people.csv")
LINKS = pd.read_csv(ROOT / "tests/faults/share-scale/c_links.csv")
TERMS = ["same(g)", "same(sex)", "sender(g)", "absdiff(k)", "sender(k)", "receiver(k)", "sender(k) * receiver(k)"]
ESTIMATORS = {
    "logit": ([], {"variance": "dyadic_corrected"}),
    "gmm": (["reciprocity"], {"first_step": "linear"}),
    "iv": (["in_degree"], {"method": "iv", "variance": "dyadic", "first_step": "linear"}),
    "centred_pairs": (["outward_support", "own_degree"], {"method": "iv", "moments": "centred_pairs"}),
    "individuals": (["outward_support"], {"method": "iv", "moments": "pairs", "first_step": "linear"}),
    "approximation": (["outward_support"], {"method": "logit"}),
    "undirected": ([], {}),
    "simulated": (["outward_support"], {"moments": "direction", "draws": 200}),
}
# Those whose meaning no change below touches, each with the power of the unit that it is in.
POWERS = {"same(g)": 0, "same(sex)": 0, "absdiff(k)": 1, "sender(k) * receiver(k)": 2}
changes = st.tuples(
    st.sampled_from([1e-4, 0.5, 1e3, 1e7]),  # The unit.
    st.sampled_from([0, -40, 2e3, 2e6]),  # The origin, in the old unit.
    st.permutations(["x", "y", "z"]).map(tuple),  # New names for the levels, which are sorted by name.
    st.integers(0, 9),  # A shuffle of the people.
)
UNCHANGED = (1, 0, ("a", "b", "c"), 0)


@cache
def fitted(estimator, change):
    unit, origin, names, shuffle = change
    people = PEOPLE.assign(k=(PEOPLE["k"] + origin) * unit, g=PEOPLE["g"].map(dict(zip("abc", names, strict=True))))
    spillovers, estimate = ESTIMATORS[estimator]
    terms = [term for term in TERMS if estimator != "undirected" or term != "receiver(k)"] + spillovers
    if estimator == "undirected":
        terms.remove("sender(k) * receiver(k)")
    config = {
        "data": {"directed": estimator != "undirected"},
        "types": {"g": {}, "sex": {}, "k": {"numeric": True}},
        "model": {"scale": "count", "terms": terms, "dependence": ["pair", "sociability"] * (estimator == "simulated")},
        "estimate": estimate,
    }
    return netgame.estimate(config, nodes=people.sample(frac=1, random_state=shuffle), edges=LINKS)


def comparable(run, unit, spillovers):
    rows = run.estimates.set_index("term")[["estimate", "std_error"]]
    powers = pd.Series(POWERS | dict.fromkeys(spillovers, 0))
    return rows.mul(float(unit) ** powers, axis=0).dropna()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=4)
@given(change=changes)
def test_estimates_and_verdicts(estimator, change):
    runs = [fitted(estimator, each) for each in (UNCHANGED, change)]
    before, after = (
        comparable(run, unit, ESTIMATORS[estimator][0]) for run, unit in zip(runs, (1, change[0]), strict=True)
    )
    assert len(before) >= 3 and len({run.tables["diagnostics"]["reportable"].item() for run in runs}) == 1
    # Other people meet each random number, as with another seed.
    of_estimates, of_errors = (0.4, 0.3) if estimator == "simulated" else (1e-3, 1e-3)
    assert ((after["estimate"] - before["estimate"]).abs() < of_estimates * before["std_error"]).all()
    np.testing.assert_allclose(after["std_error"], before["std_error"], rtol=of_errors)


@pytest.mark.parametrize("estimator", ["logit", "centred_pairs"])
@settings(max_examples=4)
@given(change=changes)
def test_marginal_effects_and_scenarios(estimator, change):
    # Scenarios use the coefficients as they are printed. A product of two numbers near 2e6 leaves them too few digits.
    change = (change[0], min(change[1], 2e4), *change[2:])
    found = []
    for each in (UNCHANGED, change):
        run = fitted(estimator, each)
        effects = netgame.marginal_effects(run).set_index("term").loc["same(sex)"]
        move = {"people": [{"where": {"g": each[2][2]}, "set": {"g": each[2][0]}}], "shift": {"same(sex)": -0.2}}
        table = netgame.equilibrium({"scenarios": {"move": move}, "equilibrium": {"draws": 2}}, from_run=run).tables[
            "scenarios"
        ]
        exact = table[table["outcome"].isin(["mean_degree", "within(sex)"])]
        found.append(
            (
                effects[["effect"]].tolist() + exact["change"].tolist(),
                [effects["ci_high"] - effects["ci_low"], *exact["std_error"]],
            )
        )
    assert found[1][0] == pytest.approx(found[0][0], rel=1e-4) and found[1][1] == pytest.approx(found[0][1], rel=0.08)
