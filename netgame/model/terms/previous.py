"""The terms that condition on the wave before. It is common knowledge, so they are pair covariates."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from netgame.model.population import PairCovariate
from netgame.model.terms.base import Labeller
from netgame.model.terms.covariates import Pair


class Lag(NamedTuple):
    label: str
    is_binary: bool = True
    needs_direction: bool = False


LAGS = {
    "link": Lag("Linked last wave"),
    "link_back": Lag("Named by the receiver last wave", needs_direction=True),
    "mutual": Lag("Linked both ways last wave", needs_direction=True),
    "friends_in_common": Lag("Friends in common last wave (log)", is_binary=False),
    "overlap": Lag("Overlap of friends last wave", is_binary=False),
    "two_paths": Lag("Two-step paths last wave (log)", is_binary=False, needs_direction=True),
    "unobserved": Lag("Not observed last wave"),
    "apart": Lag("Not in one network last wave"),
}
_NAME = re.compile(r"previous\(\s*(\w+)\s*\)")


def lagged(lag: str) -> PairCovariate:
    """The pair covariate that holds this statistic of the last wave."""
    return PairCovariate(f"previous({lag})")


LAST_LINK = lagged("link")


def lag_of(covariate: PairCovariate) -> str | None:
    """Which statistic of the last wave a pair covariate is, or None if it is one of the user's."""
    found = _NAME.fullmatch(covariate.name)
    return found[1] if found else None


def lags_in(terms: Iterable[str]) -> list[PairCovariate]:
    """The statistics of the last wave that terms with these names need."""
    wanted = {lag for name in terms for lag in _NAME.findall(name)}
    return [lagged(lag) for lag in LAGS if lag in wanted]


class Previous(Pair):
    keyword = "previous"
    title = "Last wave"
    group = "The last wave"
    change = "from 0 to 1 or, for a log or an overlap, one unit more"

    @property
    def argument(self) -> str:
        return str(lag_of(self.covariate))

    @property
    def binary(self) -> bool:  # type: ignore[override]
        return LAGS[self.argument].is_binary

    def wording(self, label_of: Labeller) -> list[str]:
        return [LAGS[self.argument].label]
