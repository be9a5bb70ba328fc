"""From the config's specifications to a plan for each: its terms, its settings and its types. No link is looked at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from netgame.commands.fitting.columns import Column, Columns
from netgame.commands.job.data_loading import by_coefficient
from netgame.commands.job.lifecycle import Job
from netgame.commands.job.model_terms import grouping_of, refuse_omitted_dependence, utility_terms
from netgame.config.load import key_step
from netgame.config.schema import Config, Estimator, Specification
from netgame.errors import InputError, listing
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Choice, Facts
from netgame.model.formula import intercept_name, squeezed
from netgame.model.grouping import Grouping
from netgame.model.population import Population
from netgame.model.terms.base import Term
from netgame.simulation.dependence import coefficients_of


@dataclass(frozen=True, eq=False)
class Plan:
    """`truth` has the starting values for `start: truth`."""

    column: Column
    terms: tuple[Term, ...]
    settings: Estimator
    grouping: Grouping
    truth: Mapping[str, float]


def given_keys(config: Config) -> dict[str, Any]:
    """The keys of a `Choice` that are set at the top of the config."""
    of_estimate = config.estimate.model_dump(include=config.estimate.model_fields_set)
    of_model = config.model.model_dump(include=config.model.model_fields_set & set(MODEL_KEYS))
    return {key: value for key, value in (of_estimate | of_model).items() if value is not None}


def plan_fits(job: Job, populations: Mapping[str, Population], directed: bool) -> tuple[list[Plan], Columns]:
    """`populations` are by network. The job's config gains the defaults that the models imply."""
    config = job.config
    people = list(populations.values())
    specifications = config.specifications or {"main": Specification()}
    chosen = [_column(config, name, entry, people, directed) for name, entry in specifications.items()]
    intercepts = [intercept_name(name) for name in populations] if len(people) > 1 else []
    chosen = _with_exact_names(chosen, intercepts)
    columns = Columns(chosen, frozenset(given_keys(config)), job.takes_parents_model)
    columns.check()
    job.run.warnings += columns.unused_keys(job)
    _spell_out(job, chosen)

    plans = []
    for column in chosen:
        choice = column.choice
        terms = (*choice.terms, *coefficients_of(choice["dependence"], directed))
        grouping = replace(grouping_of(config, terms, people), individual=choice.is_individual)
        truth = _truth(config.model.parameters, terms) if choice["start"] == "truth" else {}
        plans.append(Plan(column, terms, choice.settings, grouping, truth))
    return plans, columns


def _column(config: Config, name: str, entry: Specification, people: Sequence[Population], directed: bool) -> Column:
    top = given_keys(config)
    own = entry.model | entry.estimate
    model = config.model.model_copy(update=entry.model)
    if model.needs_simulation > config.model.needs_simulation or own.get("moments") == "direction":
        top.pop("method", None)  # It is meant for the other columns.
    listed = utility_terms([*config.model.terms, *entry.terms], model, people[0], directed)
    facts = Facts(directed, len(people), max(each.size for each in people), False, people[0].all_covariates)
    given = Estimator.model_validate(entry.estimate).model_dump(include=set(entry.estimate)) | entry.model
    choice = Choice(facts, listed, top).changed({key: None if own[key] is None else given[key] for key in own})
    refuse_omitted_dependence(choice["omit"])
    facts = replace(facts, by_person=grouping_of(config, choice.terms, people).individual)
    choice = rules.with_defaults(replace(choice, facts=facts))
    if not config.specifications:
        return Column(name, choice, terms=config.model.terms)
    block = f"specifications.{key_step(name)}"
    place = {"model": f"{block}.model", "estimate": f"{block}.estimate", "terms": block}
    return Column(name, choice, frozenset(own), entry.terms, place)


def _with_exact_names(columns: Sequence[Column], intercepts: list[str]) -> list[Column]:
    """`fixed` and `start` at the top of the config may name the coefficients of any column."""
    names = {
        column.name: [
            *(term.name for term in column.choice.listed),
            *(term.name for term in coefficients_of(column.choice["dependence"], column.choice.facts.directed)),
            *intercepts,
        ]
        for column in columns
    }
    everyones = [name for own in names.values() for name in own]
    exact = []
    for column in columns:
        values = {
            key: by_coefficient(column.choice[key], names[column.name], column.key(key))
            if key in column.own
            else by_coefficient(column.choice[key], everyones, f"estimate.{key}")
            for key in ("fixed", "start")
            if key in column.choice.given and column.choice[key] != "truth"
        }
        exact.append(replace(column, choice=rules.with_defaults(column.choice.changed(values))))
    return exact


def _spell_out(job: Job, columns: Sequence[Column]) -> None:
    """The stored config has every key at its top filled in, so it must also say what each column's model implies."""
    config = job.config
    if not config.specifications:
        job.reconfigure(estimate=config.estimate.model_copy(update=dict(columns[0].choice.implied)))
        return
    specifications = {}
    for column, entry in zip(columns, config.specifications.values(), strict=True):
        own = {key: value for key, value in entry.estimate.items() if value is not None}
        unset = {key: column.choice[key] for key in entry.estimate if key not in own}
        specifications[column.name] = entry.model_copy(update={"estimate": {**column.choice.implied, **unset, **own}})
    job.reconfigure(specifications=specifications)


def _truth(parameters: Mapping[str, float], terms: Sequence[Term]) -> dict[str, float]:
    values = {squeezed(name): value for name, value in parameters.items()}
    if lacking := [term.name for term in terms if squeezed(term.name) not in values]:
        raise InputError(f"'start: truth' needs model.parameters to give a value for: {listing(lacking)}.")
    return {term.name: values[squeezed(term.name)] for term in terms}
