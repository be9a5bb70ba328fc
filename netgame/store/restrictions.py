"""Wald tests of linear restrictions, such as `same(sex) = 2 * same(race)`, from a run's estimates and covariance."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from netgame.common.arrays import whitener
from netgame.errors import InputError, shorten, suggest
from netgame.model.formula import squeezed

COLUMNS = ["specification", "test", "statistic", "df", "p_value", "network"]
EVERY_NETWORK = "*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_FACTOR = r"[^\W0-9]\w*\s*(?:\((?:[^()]|\([^()]*\))*\))?"
# One summand: its signs, perhaps a weight, and perhaps a coefficient with its network in square brackets.
_SUMMAND = re.compile(
    rf"\s*(?P<signs>[-+\s]*)(?:(?P<weight>{_NUMBER})\s*\*?\s*)?"
    rf"(?:(?P<term>{_FACTOR}(?:\s*\*\s*{_FACTOR})*)\s*(?:\[(?P<network>[^\]]*)\])?)?\s*"
)
_ROUNDING = 1e-10


class Key(NamedTuple):
    """A coefficient, in the fit to one network if that is named."""

    term: str
    network: str = ""


_ONE = Key("")  # It stands for the number 1.
Sum = dict[Key, float]


def _sides(text: str) -> list[Sum]:
    """The sums that a restriction sets equal."""
    sides: list[Sum] = [{}]
    at = 0
    while True:
        found = _SUMMAND.match(text, at)
        is_joined = found is not None and (not sides[-1] or found["signs"].strip())
        if found is None or not is_joined or not (found["weight"] or found["term"]):
            raise InputError(
                f"'{shorten(text)}' is not a linear restriction. Write it as in 'same(sex) = 2 * same(race)'."
            )
        key = Key(squeezed(found["term"] or ""), (found["network"] or "").strip())
        sides[-1][key] = sides[-1].get(key, 0.0) + (-1) ** found["signs"].count("-") * float(found["weight"] or 1)
        at = found.end()
        if at == len(text):
            return sides
        if text[at] == "=":
            sides.append({})
            at += 1 + text.startswith("==", at)


def _restrictions(texts: Sequence[str], networks: Sequence[str]) -> list[Sum]:
    """Sums that are zero under the hypothesis. A lone sum is set to zero, and `name[*]` is equal in all `networks`."""
    sums = []
    for text in texts:
        sides = _sides(text)
        if [key.network for side in sides for key in side] == [EVERY_NETWORK]:
            sides = [{next(iter(sides[0]))._replace(network=network): 1.0} for network in networks or [EVERY_NETWORK]]
        for left, right in pairwise(sides if len(sides) > 1 else [*sides, {}]):
            sums.append({key: left.get(key, 0.0) - right.get(key, 0.0) for key in left | right})
    return sums


def _lacking(sums: Sequence[Sum], known: Collection[Key], network: str) -> list[Key]:
    """The coefficients that these sums need and that are not known. One that names no network is in `network`."""
    keys = [Key(key.term, key.network or network) for each in sums for key in each if key != _ONE]
    return [key for key in keys if key not in known]


def check_tests(tests: Mapping[str, Sequence[str]], fits: Sequence[tuple[str, Sequence[str]]]) -> None:
    """Refuse a test that none of these fits can make. Each fit is its network, and its coefficients' names."""
    names = {name for _, own in fits for name in own}
    networks = list(dict.fromkeys(network for network, _ in fits if network))
    for title, texts in tests.items():
        try:
            sums = _restrictions(texts, networks)
        except InputError as error:
            raise InputError(f"tests.{title}: {error}") from None
        keys = [key for each in sums for key in each if key != _ONE]
        if not any(weight for each in sums for key, weight in each.items() if key != _ONE):
            raise InputError(f"tests.{title}: it restricts no coefficient.")
        for key in keys:
            if key.term not in map(squeezed, names):
                raise InputError(
                    f"tests.{title}: the model has no coefficient '{key.term}'. {suggest(key.term, sorted(names))}"
                )
            if key.network and key.network not in networks:
                advice = suggest(key.network, networks) if networks else "Set 'estimate.networks: separate'."
                raise InputError(f"tests.{title}: no network '{key.network}' is fitted by itself. {advice}")
        if len({bool(key.network) for key in keys}) > 1:
            raise InputError(f"tests.{title}: name a network, as in same(sex)[3], for every coefficient or for none.")
        if not any(keys[0].network or {key.term for key in keys} <= set(map(squeezed, own)) for _, own in fits):
            raise InputError(f"tests.{title}: no one specification has all its coefficients.")


def _statistic(
    sums: Sequence[Sum], network: str, estimates: Mapping[Key, float], covariances: Mapping[tuple[str, str, str], float]
) -> tuple[float, int]:
    """The Wald statistic and its degrees of freedom. It is NaN if a coefficient has no standard error."""
    sums = [
        {key if key == _ONE else Key(key.term, key.network or network): weight for key, weight in own.items()}
        for own in sums
    ]
    keys = list(dict.fromkeys(key for own in sums for key in own if key != _ONE))
    weights = np.array([[own.get(key, 0.0) for key in keys] for own in sums])
    gaps = weights @ [estimates[key] for key in keys] + [own.get(_ONE, 0.0) for own in sums]
    # Networks that are fitted separately are independent.
    covariance = np.array(
        [
            [covariances[one.network, one.term, other.term] if one.network == other.network else 0.0 for other in keys]
            for one in keys
        ]
    )
    if np.isnan(covariance).any():
        return np.nan, len(sums)
    variance = weights @ covariance @ weights.T
    white = whitener(variance)
    if np.linalg.norm(variance @ white.T @ white @ gaps - gaps) > np.sqrt(_ROUNDING) * (1 + np.linalg.norm(gaps)):
        raise InputError("The restrictions of one test contradict each other. Keep one.")
    return float(np.square(white @ gaps).sum()), len(white)


def wald_tests(tests: Mapping[str, Sequence[str]], estimates: pd.DataFrame, covariance: pd.DataFrame) -> pd.DataFrame:
    """A row for each test in each fit that has its coefficients."""
    rows = []
    for specification, own in estimates.groupby("specification", sort=False):
        fitted_in = own["network"] if "network" in own else [""] * len(own)
        values = dict(zip(map(Key, map(squeezed, own["term"]), fitted_in), own["estimate"], strict=True))
        cells = covariance[covariance["specification"] == specification]
        places = zip(cells["network"], map(squeezed, cells["term"]), map(squeezed, cells["other"]), strict=True)
        covariances = dict(zip(places, cells["covariance"], strict=True))
        networks = list(dict.fromkeys(fitted_in))
        for title, texts in tests.items():
            terms = {key.term for text in texts for side in _sides(text) for key in side} - {""}
            sums = _restrictions(
                texts, [each for each in networks if each and all(Key(term, each) in values for term in terms)]
            )
            is_between = any(key.network for each in sums for key in each)
            for network in [""] if is_between else networks:
                if not _lacking(sums, values, network):
                    statistic, freedom = _statistic(sums, network, values, covariances)
                    rows.append((specification, title, statistic, freedom, special.chdtrc(freedom, statistic), network))
    return pd.DataFrame(rows, columns=COLUMNS)
