"""From the config's specifications to the problems that the estimator solves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from netgame.commands.shared.data_loading import by_coefficient
from netgame.commands.shared.lifecycle import Job
from netgame.common.arrays import FIT_STREAM
from netgame.config.schema import Estimator, Specification
from netgame.errors import InputError, Notice, listing
from netgame.estimation.problem import Problem, Sample
from netgame.model.formula import intercept_name, parse_terms
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import CovariateTerm, Trait


def subject(specification: str, network: str) -> str:
    return f"{specification}, network {network}" if network else specification


def plan_fits(job: Job, samples: list[Sample]) -> list[tuple[str, str, Problem]]:
    """Each fit's specification, its network if networks are fitted separately, and its problem."""
    config, first = job.config, samples[0].network
    specifications = config.specifications or {"main": Specification()}
    terms = {
        name: parse_terms([*config.model.terms, *specification.terms], first.population.covariates, first.directed)
        for name, specification in specifications.items()
    }
    intercepts = [intercept_name(sample.network.name) for sample in samples] if len(samples) > 1 else []
    names = {name: [term.name for term in terms[name]] + intercepts for name in terms}
    shared = with_exact_names(config.estimate, [name for listed in names.values() for name in listed], "estimate")
    problems = []
    for position, (name, specification) in enumerate(specifications.items()):
        settings = shared.overridden(specification.estimate)
        own = [key for key in ("fixed", "start") if key in specification.estimate]
        settings = with_exact_names(settings, names[name], f"specifications.{name}.estimate", own)
        truth = _truth(config.model.parameters, terms[name]) if settings.start == "truth" else {}
        shocks, seed = SHOCKS[config.model.shocks], (config.seed, FIT_STREAM, position)
        if settings.networks == "pooled" or len(samples) == 1:
            problems.append((name, "", Problem(samples, terms[name], shocks, settings, truth, seed)))
            continue
        for sample in samples:
            network = sample.network
            levels = {c.name: network.population.levels_of(c) for c in network.population.covariates}
            present, notices = present_terms(terms[name], levels)
            job.run.warnings += [notice.about(subject(name, network.name)) for notice in notices]
            problems.append((name, network.name, Problem([sample], present, shocks, settings, truth, seed)))
    return problems


def with_exact_names(
    settings: Estimator, names: list[str], place: str, keys: Sequence[str] = ("fixed", "start")
) -> Estimator:
    blocks = {key: getattr(settings, key) for key in keys}
    exact = {key: by_coefficient(block, names, f"{place}.{key}") for key, block in blocks.items() if block != "truth"}
    return settings.model_copy(update=exact)


def _truth(parameters: Mapping[str, float], terms: Sequence[Term]) -> dict[str, float]:
    values = {"".join(name.split()): value for name, value in parameters.items()}
    if lacking := [term.name for term in terms if "".join(term.name.split()) not in values]:
        raise InputError(f"'start: truth' needs model.parameters to give a value for: {listing(lacking)}.")
    return {term.name: values["".join(term.name.split())] for term in terms}


def present_terms(terms: Sequence[Term], levels: Mapping[str, list[str]]) -> tuple[tuple[Term, ...], list[Notice]]:
    """The terms that one network can identify, given the levels that occur in it."""
    kept, notices = [], []
    for term in terms:
        if isinstance(term, CovariateTerm):
            present = levels[term.covariate.name]
            level = term.level if isinstance(term, Trait) else None
            if len(present) == 1 or level not in (None, *present):
                continue
            if level == present[0] and all(replace(term, level=other) in terms for other in present):  # type: ignore[call-arg]
                message = (
                    f"nobody has the base level, so {term.keyword}({term.covariate.name}) is measured against "
                    f"'{level}' here."
                )
                notices.append(Notice("changed_base", message))
                continue
        kept.append(term)
    return tuple(kept), notices
