"""The tables of a run of `predict`: pairs, people, whole networks and scores."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from netgame.analysis.forecast import Forecast, forecasts, given_the_link_back
from netgame.analysis.scores import calibration, score_table
from netgame.commands.request import Request
from netgame.common import limits
from netgame.common.arrays import FORECAST_STREAM, Array
from netgame.fitted import FittedModel
from netgame.model.network import Network, link_ends, link_keys
from netgame.model.sample import Grouping, Sample, as_the_user_has_them, regrouped_people
from netgame.model.terms.previous import LAST_LINK
from netgame.notices import Notice
from netgame.runtime.resources import check_draws, threaded
from netgame.store.people import read_sample
from netgame.store.run import Run

DENSITY, PREVIOUS = "density", "previous"
_NEARLY_ALL = 0.9  # Of a network's links.
_WHOLE_DRAWS = 20


@dataclass(frozen=True, eq=False)
class PredictionPlan:
    """The networks to forecast, and by specification the fits that do so, each with its part of them.

    `is_known` says that the networks have their observed links, and `is_its_own` that they are the fit's.
    """

    request: Request
    sample: Sample
    fits: Mapping[str, Sequence[tuple[FittedModel, Sample]]]
    is_known: bool
    is_its_own: bool


@dataclass(frozen=True, eq=False)
class _Predicted:
    """A forecast of one network of the plan's sample.

    `types` gives each of that network's types in the forecast's game.
    """

    network: Network
    forecast: Forecast
    numbers: Array  # [person]: each one's number in the game.

    @cached_property
    def types(self) -> Array:
        return self.forecast.game.population.type_of[self.numbers[self.network.population.starts[:-1]]]

    @cached_property
    def probabilities(self) -> Array:
        """[s, t], among the network's own types."""
        return self.forecast.probabilities[np.ix_(self.types, self.types)]

    @cached_property
    def ids(self) -> Any:
        """[person]. A run that keeps no ids numbers its people from 1."""
        size = self.network.population.size
        return np.arange(1, size + 1) if self.network.ids is None else as_the_user_has_them(self.network.ids)


def _forecast(plan: PredictionPlan, specification: str) -> list[_Predicted]:
    config = plan.request.config
    found = []
    for fit, part in plan.fits[specification]:
        grouping = Grouping.of(fit.sample.populations[0])
        own = forecasts(fit, part.grouped(grouping), config.seed, config.predict.draws, is_its_own=plan.is_its_own)
        for network, forecast in zip(part, own, strict=True):
            numbers = regrouped_people(network.population, grouping)[1]
            found.append(
                _Predicted(network, forecast, np.arange(network.population.size) if numbers is None else numbers)
            )
    return found


def run_forecasts(plan: PredictionPlan, run: Run) -> None:
    """Put each specification's forecasts, and their scores, in the run."""
    settings = plan.request.config.predict
    sample = plan.sample
    if settings.draws:
        check_draws(settings.draws, sample.people, "predict.draws")
    by_model = {name: _forecast(plan, name) for name in plan.fits}
    pairs = sum(population.pairs.sum() for population in sample.populations) * sample.networks[0].weight
    likeliest = None if pairs <= settings.max_pairs else max(1, settings.max_pairs // sample.people)

    def stacked(table: Callable[[_Predicted], pd.DataFrame]) -> pd.DataFrame:
        parts = [table(own).assign(specification=name) for name, predicted in by_model.items() for own in predicted]
        if len({part.dtypes.iloc[1].kind for part in parts}) > 1:  # Only some networks' ids are numbers.
            parts = [part.astype({key: str for key in ("source", "target", "id") if key in part}) for part in parts]
        return pd.concat(parts, ignore_index=True)

    run.tables["predictions"] = stacked(partial(_pair_rows, likeliest=likeliest, is_known=plan.is_known))
    run.tables["predicted_people"] = stacked(partial(_people_rows, is_known=plan.is_known))
    statistics = [_whole_networks(own, plan).assign(specification=name) for name, own in by_model.items()]
    run.tables["predicted_statistics"] = pd.concat(statistics, ignore_index=True)
    scored = round(sum(network.pairs.sum() * network.weight for network in sample))
    is_seen = plan.is_known and (plan.is_its_own or _was_seen(sample, next(iter(plan.fits.values()))))
    run.record["forecast"] = {
        "wave": sample.networks[0].wave,
        "networks": len(sample),
        "people": sample.people,
        "likeliest": likeliest,
        "scored_pairs": scored * plan.is_known,
        "seen": is_seen,
    }
    if not plan.is_known or scored == sum(network.link_count for network in sample):
        return
    probabilities = {name: [own.probabilities for own in predicted] for name, predicted in by_model.items()}
    run.tables["scores"] = score_table(sample.networks, probabilities | _baselines(plan, probabilities)).assign(
        seen=is_seen
    )
    bins = [calibration(sample.networks, own).assign(specification=name) for name, own in probabilities.items()]
    run.tables["calibration"] = pd.concat(bins, ignore_index=True)
    if is_seen:
        message = (
            "The fit saw these links, so the scores are in sample, and a true forecast would do worse. Score a "
            "later wave or another network."
        )
        run.warnings.append(Notice("seen_by_the_fit", message))


def _baselines(plan: PredictionPlan, taken: Collection[str]) -> dict[str, list[Array]]:
    """The scored networks' own density, and the fit's rates of links where there was and was not one before."""
    sample = plan.sample
    density = sum(own.links.sum() for own in sample) / sum(own.pairs.sum() for own in sample)
    baselines = {DENSITY: [np.full(own.links.shape, density) for own in sample]}
    assert plan.request.parent is not None
    fitted = read_sample(plan.request.parent)
    if all(LAST_LINK in each.populations[0].pair_values for each in (fitted, sample)):
        before = np.concatenate([own.population.pair_values[LAST_LINK].ravel() for own in fitted]).astype(int)
        links, pairs = (
            np.bincount(before, np.concatenate([getattr(own, name).ravel() for own in fitted]), 2)
            for name in ("links", "pairs")
        )
        baselines[PREVIOUS] = [
            (links / np.maximum(pairs, 1))[own.pair_values[LAST_LINK].astype(int)] for own in sample.populations
        ]
    return {f"{name} (baseline)" if name in taken else name: own for name, own in baselines.items()}


def _was_seen(sample: Sample, fits: Sequence[tuple[FittedModel, Sample]]) -> bool:
    """Whether the fit explained one of these networks, to judge by its degrees or by its links under their ids."""

    def degrees(network: Network) -> bytes:
        return b"".join(
            np.sort(np.bincount(end, minlength=network.population.size)).tobytes()
            for end in (network.sources, network.targets)
        )

    def named_links(networks: Iterable[Network]) -> pd.MultiIndex:
        ends = [
            pd.DataFrame({"source": own.ids.take(own.sources), "target": own.ids.take(own.targets)}) for own in networks
        ]
        return pd.MultiIndex.from_frame(pd.concat(ends))

    seen = [network for fit, _ in fits for network in fit.sample]
    if set(map(degrees, seen)) & {
        degrees(network) for network in sample if network.link_count > network.population.size
    }:
        return True
    if seen[0].ids is None or sample.networks[0].ids is None:
        return False
    ours = named_links(sample)
    waves = [named_links(own for own in seen if own.wave == wave) for wave in dict.fromkeys(own.wave for own in seen)]
    return any(max(ours.isin(theirs).mean(), theirs.isin(ours).mean()) > _NEARLY_ALL for theirs in waves if len(theirs))


def _listed_pairs(own: _Predicted, likeliest: int | None, *, is_known: bool) -> tuple[Array, Array]:
    """Every pair or, with `likeliest`, so many for each person and the observed links. Undirected pairs come once."""
    network = own.network
    population = network.population
    if likeliest is None:
        sources, targets = np.nonzero(~np.eye(population.size, dtype=bool))
    else:
        keys = [link_keys(network.sources, network.targets)] * is_known
        for row, (first, last) in zip(own.probabilities, pairwise(population.starts), strict=True):
            best = np.argsort(-row[population.type_of], kind="stable")[: likeliest + 1]
            senders = np.arange(first, last)[:, None]
            is_kept = (best != senders) & (np.cumsum(best != senders, axis=1) <= likeliest)
            keys.append(link_keys(*(ends[is_kept] for ends in np.broadcast_arrays(senders, best))))
        sources, targets = link_ends(np.unique(np.concatenate(keys)))
    if network.directed:
        return sources, targets
    return link_ends(np.unique(link_keys(np.minimum(sources, targets), np.maximum(sources, targets))))


def _pair_rows(own: _Predicted, likeliest: int | None, *, is_known: bool) -> pd.DataFrame:
    network = own.network
    sources, targets = _listed_pairs(own, likeliest, is_known=is_known)
    senders, receivers = (network.population.type_of[end] for end in (sources, targets))
    is_observed = network.asked[sources] & is_known
    probabilities = own.probabilities[senders, receivers]
    # Where only the other end answered, that answer is evidence on the missing link.
    half = np.flatnonzero(~is_observed & network.asked[targets] & is_known)
    given_back = np.full(len(sources), np.nan)
    given_back[half] = given_the_link_back(
        own.forecast,
        own.types[senders[half]],
        own.types[receivers[half]],
        network.has_links(targets[half], sources[half]),
    )
    columns = {
        "network": network.place,
        "source": own.ids.take(sources),
        "target": own.ids.take(targets),
        "probability": probabilities,
        "observed": np.where(is_observed, network.has_links(sources, targets), np.nan),
        "given_link_back": given_back,
    }
    return pd.DataFrame(columns)


def _people_rows(own: _Predicted, *, is_known: bool) -> pd.DataFrame:
    """Each person's expected and observed degrees. If links are known, only respondents count as senders."""
    network = own.network
    population = network.population
    types = population.type_of
    asked = network.asked if is_known else np.ones(population.size, dtype=bool)
    probabilities = own.probabilities
    in_the_game = own.forecast.named_by_no_one(asked[np.argsort(own.numbers)])
    columns = {
        "network": network.place,
        "id": own.ids,
        "out_degree": np.vecdot(population.partners, probabilities)[types],
        "in_degree": (np.bincount(types, asked) @ probabilities)[types] - asked * probabilities.diagonal()[types],
        "named_by_no_one": in_the_game[own.types][types],
        "observed_out_degree": np.where(asked & is_known, np.diff(network.offsets), np.nan),
        "observed_in_degree": np.where(is_known, np.bincount(network.targets, minlength=population.size), np.nan),
    }
    return pd.DataFrame(columns)


def _whole_networks(predicted: Sequence[_Predicted], plan: PredictionPlan) -> pd.DataFrame:
    """Statistics of whole networks, as observed and over some draws.

    There are none where drawing would take too long.
    """
    from netgame.analysis.goodness import Band
    from netgame.game.statistics import describe
    from netgame.simulation.sampler import Sampler

    columns = ["statistic", "observed", "mean", "low", "high"]
    if any(not own.forecast.drawn and own.network.population.size > limits.INDIVIDUALS for own in predicted):
        return pd.DataFrame(columns=columns)
    draws = min(
        [
            _WHOLE_DRAWS,
            *(sum(len(links.out_degrees) for links in own.forecast.drawn) for own in predicted if own.forecast.drawn),
        ]
    )
    by_network = []
    for position, own in enumerate(predicted):
        game = own.forecast.game
        asked = (
            own.network.asked[np.argsort(own.numbers)]
            if plan.is_known and own.network.respondents is not None
            else None
        )
        sampler = Sampler(game.design(own.forecast.beliefs).payoffs(own.forecast.theta))
        seeds = [(plan.request.config.seed, FORECAST_STREAM, position, 0, number) for number in range(draws)]
        by_network.append([drawn.network.as_surveyed(asked) for drawn in threaded(sampler.draw, seeds)])
    directed = plan.sample.directed
    drawn = pd.DataFrame(
        [describe(networks, with_ties=True).summary(directed) for networks in zip(*by_network, strict=True)]
    )
    observed = describe(plan.sample.networks, with_ties=True).summary(directed) if plan.is_known else {}
    return pd.DataFrame(
        [(name, observed.get(name, np.nan), *Band.of(drawn[name].to_numpy())) for name in drawn], columns=columns
    )
