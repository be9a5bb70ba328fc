"""From the config's specifications to the problems that the estimator solves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netgame.commands.shared.data_loading import by_coefficient
from netgame.commands.shared.lifecycle import Job
from netgame.commands.shared.model_terms import grouping_of, model_terms
from netgame.common.arrays import FIT_STREAM
from netgame.config.schema import Config, Estimator, Specification
from netgame.errors import InputError, Notice, counted, listing
from netgame.estimation.problem import Problem, Sample
from netgame.estimation.scope import check_settings, grouping_for
from netgame.model.formula import intercept_name, parse_term, squeezed
from netgame.model.grouping import Grouping, check_room, regrouped
from netgame.model.network import Network
from netgame.model.population import PairCovariate, Population
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Levelled, factors_of
from netgame.model.terms.dependence import DEPENDENCE


@dataclass(frozen=True, eq=False)
class FitPlan:
    """`network` is empty unless networks are fitted separately."""

    specification: str
    network: str
    problem: Problem

    @property
    def subject(self) -> str:
        return f"{self.specification}, network {self.network}" if self.network else self.specification


def plan_fits(job: Job, networks: list[Network]) -> tuple[list[FitPlan], list[Network]]:
    """Each fit, and the networks without the covariates that no fit needs."""
    _default_to_simulation(job)
    config, first = job.config, networks[0]
    specifications = config.specifications or {"main": Specification()}
    models = {name: config.model.model_copy(update=entry.model) for name, entry in specifications.items()}
    terms = {
        name: model_terms([*config.model.terms, *entry.terms], models[name], first.population, first.directed)
        for name, entry in specifications.items()
    }
    intercepts = [intercept_name(network.name) for network in networks] if len(networks) > 1 else []
    names = {name: [term.name for term in terms[name]] + intercepts for name in terms}
    shared = with_exact_names(config.estimate, [name for listed in names.values() for name in listed], "estimate")
    populations, settings, groupings = [network.population for network in networks], {}, {}
    for name, entry in specifications.items():
        own = [key for key in ("fixed", "start") if key in entry.estimate]
        settings[name] = with_exact_names(
            shared.overridden(entry.estimate), names[name], f"specifications.{name}.estimate", own
        )
        terms[name] = without_omitted(terms[name], settings[name], first.population, first.directed)
        groupings[name] = grouping_for(
            grouping_of(config, terms[name], populations), terms[name], settings[name], populations
        )
        for network in networks if groupings[name].individual or settings[name].method == "simulated" else []:
            check_room(network.population, len(terms[name]), network.name, groupings[name].individual)
        _check_cap(models[name].max_links, networks)
    if not first.population.individual:
        used = {covariate for grouping in groupings.values() for covariate in grouping.covariates}
        needed = Grouping(tuple(c.name for c in first.population.covariates if c.name in used))
        networks = [regrouped(network, needed) for network in networks]
    samples, plans = [Sample(network) for network in networks], []
    for position, name in enumerate(specifications):
        truth = _truth(config.model.parameters, terms[name]) if settings[name].start == "truth" else {}
        grouped = [sample.grouped(groupings[name]) for sample in samples]
        seed = (config.seed, FIT_STREAM, 0 if settings[name].method == "simulated" else position)
        problem = Problem(
            grouped, terms[name], SHOCKS[config.model.shocks], settings[name], truth, seed, models[name].max_links
        )
        check_settings(settings[name], problem.games[0], len(samples))
        if settings[name].networks == "pooled" or len(samples) == 1:
            plans.append(FitPlan(name, "", problem))
            continue
        for sample in grouped:
            present, notices = present_terms(terms[name], present_levels(sample.network.population))
            plans.append(FitPlan(name, sample.network.name, replace(problem, samples=[sample], terms=present)))
            job.run.warnings += [notice.about(plans[-1].subject) for notice in notices]
    return plans, networks


def simulated_defaults(config: Config, overrides: Mapping[str, Any], needs_simulation: bool) -> dict[str, Any]:
    """An estimator's keys with those that simulated moments imply, so that the stored config spells them out."""
    given = config.estimate.model_dump(include=config.estimate.model_fields_set) | dict(overrides)
    if given.get("method", "simulated" if needs_simulation else "gmm") != "simulated":
        return dict(overrides)
    if given.get("response") == "global":
        raise InputError("'method: simulated' draws local best responses. Leave out 'estimate.response: global'.")
    if given.get("moments") == "links":
        raise InputError("'method: simulated' matches pair statistics too. Leave out 'estimate.moments: links'.")
    return {"method": "simulated", "response": "local", "moments": "pairs"} | dict(overrides)


def _default_to_simulation(job: Job) -> None:
    config, specifications = job.config, {}
    if not config.specifications:
        implied = simulated_defaults(config, {}, config.model.needs_simulation)
        job.reconfigure(estimate=config.estimate.model_copy(update=implied))
    for name, entry in config.specifications.items():
        needs_simulation = config.model.model_copy(update=entry.model).needs_simulation
        own = {"method": "simulated"} if needs_simulation and not config.model.needs_simulation else {}
        implied = simulated_defaults(config, own | entry.estimate, needs_simulation)
        specifications[name] = entry.model_copy(update={"estimate": implied})
    job.reconfigure(specifications=specifications)


def _check_cap(cap: int | None, networks: Sequence[Network]) -> None:
    for network in networks if cap else []:
        if above := int(((degrees := np.diff(network.offsets)) > cap).sum()):
            raise InputError(
                f"model.max_links is {cap}, but {counted(above, 'person has', 'people have')} more links"
                f"{f' in network {network.name}' if network.name else ''}, up to {degrees.max()}. Links united "
                "from several questions can exceed one question's cap: raise it, or leave it out."
            )


def without_omitted(terms: Sequence[Term], settings: Estimator, people: Population, directed: bool) -> tuple[Term, ...]:
    omitted = {squeezed(t.name) for name in settings.omit for t in parse_term(name, people.all_covariates, directed)}
    if joining := [term.name for term in DEPENDENCE if squeezed(term.name) in omitted]:
        raise InputError(f"estimate.omit: {listing(joining)} is not a term. Hold it at 0 under 'estimate.fixed'.")
    return (terms[0], *(term for term in terms[1:] if squeezed(term.name) not in omitted))


def with_exact_names(
    settings: Estimator, names: list[str], place: str, keys: Sequence[str] = ("fixed", "start")
) -> Estimator:
    blocks = {key: getattr(settings, key) for key in keys}
    exact = {key: by_coefficient(block, names, f"{place}.{key}") for key, block in blocks.items() if block != "truth"}
    return settings.model_copy(update=exact)


def _truth(parameters: Mapping[str, float], terms: Sequence[Term]) -> dict[str, float]:
    values = {squeezed(name): value for name, value in parameters.items()}
    if lacking := [term.name for term in terms if squeezed(term.name) not in values]:
        raise InputError(f"'start: truth' needs model.parameters to give a value for: {listing(lacking)}.")
    return {term.name: values[squeezed(term.name)] for term in terms}


def present_levels(population: Population) -> dict[Any, list[str]]:
    """For each covariate, the levels that occur. A numeric pair covariate has two if it varies."""
    levels: dict[Any, list[str]] = {c: population.levels_of(c) for c in population.covariates}
    for covariate, values in population.pair_values.items():
        values = values[population.partners > 0]
        found = np.flatnonzero(np.bincount(values)) if covariate.levels else {values.min(), values.max()}
        levels[covariate] = [covariate.levels[code] if covariate.levels else str(code) for code in found]
    return levels


def present_terms(terms: Sequence[Term], levels: Mapping[Any, list[str]]) -> tuple[tuple[Term, ...], list[Notice]]:
    """The terms that one network can identify, given the levels that occur in it."""
    kept, notices = [], []
    for term in terms:
        if any(len(levels[f.covariate]) == 1 or f.level not in (None, *levels[f.covariate]) for f in factors_of(term)):
            continue
        if isinstance(term, Levelled):
            present = levels[term.covariate]
            if term.level == present[0] and all(replace(term, level=other) in terms for other in present):
                who = "no pair" if isinstance(term.covariate, PairCovariate) else "nobody"
                message = (
                    f"{who} has the base level, so {term.keyword}({term.covariate.name}) is measured "
                    f"against '{term.level}' here."
                )
                notices.append(Notice("changed_base", message))
                continue
        kept.append(term)
    return tuple(kept), notices
