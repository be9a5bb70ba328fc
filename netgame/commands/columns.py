"""From the config's specifications and the data to the problems that `estimate` solves, a column each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netgame.commands.request import (
    Request,
    assignments,
    by_coefficient,
    check_circle_size,
    needs_own_covariates,
    refuse_omitted_dependence,
    utility_terms,
)
from netgame.common.arrays import FIT_STREAM
from netgame.config.load import key_step
from netgame.config.schema import Config, EstimatorSettings, Specification
from netgame.data.ledger import Ledger
from netgame.data.read import Dataset
from netgame.data.sample import sample_of
from netgame.data.waves import refuse_empty_wave
from netgame.errors import InputError, counted, listing
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Facts, Options, config_key
from netgame.estimation.problem import Problem
from netgame.model.formula import intercept_name, parse_term, squeezed
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.sample import Sample
from netgame.model.terms.base import Spillover, Term
from netgame.notices import Notice
from netgame.simulation.dependence import coefficient_named, coefficients_of
from netgame.store.games import subject_of

# The config's specifications as choices for the table of options, and changes to them as config keys.


@dataclass(frozen=True, eq=False)
class ColumnOptions:
    """One specification, or one estimator of a study.

    `own` names the keys that it sets itself, and `terms` the terms that it adds. `place` turns a key at the top of the
    config, such as estimate.method, into this column's. It is None if the config has no blocks for columns.
    """

    name: str
    options: Options
    own: frozenset[str] = frozenset()
    terms: Sequence[str] = ()
    place: Mapping[str, str] | None = None

    def key(self, key: str) -> str:
        block, _, name = config_key(key).partition(".")
        return f"{(self.place or {}).get(block, block)}.{name}"

    def takes_from_the_top(self, key: str) -> bool:
        return key in self.options.given and key not in self.own


@dataclass(frozen=True, eq=False)
class ConfigOptions:
    """All the columns of one config. They share the keys at its top."""

    columns: Sequence[ColumnOptions]
    top: frozenset[str]  # The keys that are set there.
    inherits: bool = False  # Whether the model came from --from, which it does only while the config has no terms.

    def remedy(self, column: ColumnOptions, revised: Options) -> list[str]:
        """The arguments that turn the column's options into `revised`, and leave the other columns as they are."""
        before = column.options
        settings: dict[str, Any] = {}
        restate = self.inherits and bool(revised.added)
        if revised.added:
            terms_key = f"{column.place['terms']}.terms" if column.place else "model.terms"
            settings[terms_key] = [*column.terms, *revised.added]
        for key in dict.fromkeys([*MODEL_KEYS, *revised.given, *before.given]):
            value = revised.given.get(key)
            if value == before.given.get(key) and not (restate and key in ("dependence", "max_links") and value):
                continue
            if value is None and self.inherits:
                value = revised[key]  # A key that is left unset would be inherited again.
            is_shared = key in self.top and self._others_use(key, column)
            if key in self.top and not is_shared and column.place:
                settings[config_key(key)] = None
            if value is not None or is_shared or key in column.own or not column.place:
                settings[column.key(key)] = [] if value is None and key == "dependence" else value
        return assignments(settings)

    def _others_use(self, key: str, column: ColumnOptions) -> bool:
        others = [other for other in self.columns if other is not column and other.takes_from_the_top(key)]
        return any(key not in rules.unused(other.options) for other in others)

    def check(self) -> None:
        """Refuse the first combination that cannot be fitted, with settings under which every column can."""
        refused = [(column, rule) for column in self.columns if (rule := rules.refusal(column.options))]
        if not refused:
            return
        remedy = [each for column, _ in refused for each in self.remedy(column, rules.mended(column.options))]
        column, rule = refused[0]
        subject = f"{column.name}: " if column.place else ""
        raise InputError(subject + rule.sentence(column.options), list(dict.fromkeys(remedy)))

    def unused_keys(self, request: Request) -> list[Notice]:
        """A key at the top of the config has an effect if it has one in any column."""
        reasons: dict[str, list[str]] = {}
        for column in self.columns:
            for key, rule in rules.unused(column.options).items():
                if key in column.own:
                    reasons[column.key(key)] = [rule.case.words]
                elif not self._others_use(key, column):
                    reasons.setdefault(config_key(key), []).append(rule.case.words)
        for key in self.top:
            if all(not column.takes_from_the_top(key) for column in self.columns):
                reasons[config_key(key)] = ["its own value of that key"]
        return [
            notice
            for key, cases in reasons.items()
            for notice in request.unused(key, f"a fit with {' or with '.join(dict.fromkeys(cases))} does not use it")
        ]


# From the config's specifications and the data to the problems that are to be solved.


@dataclass(frozen=True, eq=False)
class Task:
    """One fit. `network` is empty unless networks are fitted separately."""

    column: ColumnOptions
    network: str
    problem: Problem
    notices: Sequence[Notice] = ()

    @property
    def subject(self) -> str:
        return subject_of(self.column.name, self.network)


@dataclass(frozen=True, eq=False)
class EstimationPlan:
    """A request for estimates with nothing left open. `sample` has the covariates that some task uses."""

    request: Request
    sample: Sample
    options: ConfigOptions
    tasks: Sequence[Task]
    ledger: Ledger


def given_keys(config: Config) -> dict[str, Any]:
    """The keys of a `Options` that are set at the top of the config."""
    of_estimate = config.estimate.model_dump(include=config.estimate.model_fields_set)
    of_model = config.model.model_dump(include=config.model.model_fields_set & set(MODEL_KEYS))
    return {key: value for key, value in (of_estimate | of_model).items() if value is not None}


def resolve_options(request: Request, dataset: Dataset) -> EstimationPlan:
    """The problems that the config sets for these data. The request's config gains the defaults that they imply."""
    config = request.config
    read = Sample(dataset.networks)
    if read.waves:
        refuse_empty_wave(read.last_wave().networks)
    specifications = config.specifications or {"main": Specification()}
    chosen = [_column(config, name, entry, read.populations, read.directed) for name, entry in specifications.items()]
    chosen = _with_exact_names(chosen, [intercept_name(name) for name in read.names] if len(read) > 1 else [])
    options = ConfigOptions(chosen, frozenset(given_keys(config)), request.takes_parents_model)
    options.check()
    request = _spelt_out(request.noting(options.unused_keys(request)), chosen)
    request = replace(request, notices=as_undirected(request.notices, options, request.config))

    by_own = needs_own_covariates(config, read.populations)
    groupings = [column.options.grouping(read.populations, by_own_covariates=by_own) for column in chosen]
    sample = sample_of(dataset, read.with_covariates_of(groupings).networks, config)
    tasks = [
        task
        for position, (column, grouping) in enumerate(zip(chosen, groupings, strict=True))
        for task in _tasks(config, column, sample.grouped(grouping), position)
    ]
    return EstimationPlan(request, sample, options, tasks, dataset.ledger)


def _tasks(config: Config, column: ColumnOptions, sample: Sample, position: int) -> list[Task]:
    """The column's one task, or one for each network where networks are fitted separately."""
    options = column.options
    settings = options.settings
    model = options.model()
    for network in sample:
        _check_cap(model.max_links, network)
        network.population.check_room(len(model.terms), network.name)
    check_circle_size(model, max(population.size for population in sample.populations))
    truth = _truth(config.model.parameters, model.terms) if settings.start == "truth" else {}
    if settings.variance == "network" and sample.clusters.max() == 0:
        raise InputError(
            f"{column.name}: 'variance: network' needs several groups, and these waves are of one. Use 'dyadic'."
        )
    problem = Problem(sample, model, settings, truth, (config.seed, FIT_STREAM, options.stream(position)))
    if settings.networks == "pooled" or len(sample.groups) == 1:
        return [Task(column, "", problem)]
    tasks = []
    for group in sample.groups:
        part = sample.only(group)
        own, notices = model.bind(*part.populations)
        tasks.append(Task(column, group, replace(problem, sample=part, model=own), notices))
    return tasks


def _check_cap(cap: int | None, network: Network) -> None:
    """Refuse a cap on links that someone in the data exceeds."""
    if cap is None:
        return
    degrees = np.diff(network.offsets)
    if above := int((degrees > cap).sum()):
        where = f" in network {network.name}" if network.name else ""
        raise InputError(
            f"model.max_links is {cap}, but {counted(above, 'person has', 'people have')} more links{where}, up to "
            f"{degrees.max()}. Links united from several questions can exceed one question's cap: raise it, or leave "
            "it out."
        )


def _column(
    config: Config, name: str, entry: Specification, people: Sequence[Population], directed: bool
) -> ColumnOptions:
    top = given_keys(config)
    own = entry.model | entry.estimate
    model = config.model.model_copy(update=entry.model)
    if model.needs_simulation > config.model.needs_simulation or own.get("moments") == "direction":
        top.pop("method", None)  # It is meant for the other columns.
    listed = utility_terms([*config.model.terms, *entry.terms], model, people[0], directed)
    facts = Facts(directed, len(people), max(each.size for each in people), False, people[0].all_covariates)
    given = EstimatorSettings.model_validate(entry.estimate).model_dump(include=set(entry.estimate)) | entry.model
    options = Options(facts, listed, top).changed({key: None if own[key] is None else given[key] for key in own})
    refuse_omitted_dependence(options["omit"])
    options = rules.with_defaults(options.among(people, by_own_covariates=needs_own_covariates(config, people)))
    if not config.specifications:
        return ColumnOptions(name, options, terms=config.model.terms)
    block = f"specifications.{key_step(name)}"
    place = {"model": f"{block}.model", "estimate": f"{block}.estimate", "terms": block}
    return ColumnOptions(name, options, frozenset(own), entry.terms, place)


def _with_exact_names(columns: Sequence[ColumnOptions], intercepts: list[str]) -> list[ColumnOptions]:
    """The columns, with the names under `fixed` and `start` resolved to their coefficients.

    Those at the top of the config may name the coefficients of any column.
    """
    names = {
        column.name: [
            *(term.name for term in column.options.listed),
            *(term.name for term in coefficients_of(column.options["dependence"], column.options.facts.directed)),
            *intercepts,
        ]
        for column in columns
    }
    everyones = [name for own in names.values() for name in own]
    exact = []
    for column in columns:
        values = {
            key: by_coefficient(column.options[key], names[column.name], column.key(key))
            if key in column.own
            else by_coefficient(column.options[key], everyones, f"estimate.{key}")
            for key in ("fixed", "start")
            if key in column.options.given and column.options[key] != "truth"
        }
        exact.append(replace(column, options=rules.with_defaults(column.options.changed(values))))
    return exact


def _spelt_out(request: Request, columns: Sequence[ColumnOptions]) -> Request:
    """The request with the defaults that each column's model implies, since a stored config has its top filled in."""
    config = request.config
    if not config.specifications:
        return request.changed(estimate=config.estimate.model_copy(update=dict(columns[0].options.implied)))
    specifications = {}
    for column, entry in zip(columns, config.specifications.values(), strict=True):
        own = {key: value for key, value in entry.estimate.items() if value is not None}
        unset = {key: column.options[key] for key in entry.estimate if key not in own}
        specifications[column.name] = entry.model_copy(update={"estimate": {**column.options.implied, **unset, **own}})
    return request.changed(specifications=specifications)


def _truth(parameters: Mapping[str, float], terms: Sequence[Term]) -> dict[str, float]:
    values = {squeezed(name): value for name, value in parameters.items()}
    if lacking := [term.name for term in terms if squeezed(term.name) not in values]:
        raise InputError(f"'start: truth' needs model.parameters to give a value for: {listing(lacking)}.")
    return {term.name: values[squeezed(term.name)] for term in terms}


_MAYBE_UNDIRECTED = ("symmetric_edges", "one_way_edges")


def as_undirected(notices: Sequence[Notice], columns: ConfigOptions, config: Config) -> list[Notice]:
    """The warnings about the files, with a remedy on those that say the network may be undirected."""
    if not any(notice.code in _MAYBE_UNDIRECTED for notice in notices) or (
        config.data and config.data.nodes.respondent
    ):
        return list(notices)
    remedy = assignments({"data.directed": False})
    listed = {"model.terms": config.model.terms}
    listed |= {f"{column.place['terms']}.terms": list(column.terms) for column in columns.columns if column.place}
    for key, names in listed.items():
        kept = [name for name in names if not _is_spillover(name, columns.columns[0].options)]
        remedy += assignments({key: kept}) if kept != names else []
    for column in columns.columns:
        options = column.options
        covariates = tuple(term for term in options.listed if not isinstance(term, Spillover))
        undirected = replace(options, listed=covariates, facts=replace(options.facts, directed=False))
        remedy += columns.remedy(column, rules.mended(undirected.changed({"omit": None})))
    remedy = list(dict.fromkeys(remedy))
    return [replace(notice, remedy=remedy) if notice.code in _MAYBE_UNDIRECTED else notice for notice in notices]


def _is_spillover(name: str, options: Options) -> bool:
    return not coefficient_named(name) and isinstance(parse_term(name, options.facts.covariates, True)[0], Spillover)
