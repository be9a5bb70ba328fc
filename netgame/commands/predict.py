"""`predict`: who will link to whom, by a fit, in the next wave, in another network, or among nonrespondents."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from netgame.commands.inheritance import with_the_fits_caveats
from netgame.commands.predictions import PredictionPlan, run_forecasts
from netgame.commands.request import Request, TableLike, carry_out, open_request, read_data
from netgame.config.data import Data, EdgeFile
from netgame.config.load import ConfigLike, validate
from netgame.config.schema import ModelSettings
from netgame.data.sample import sample_of, with_cuts
from netgame.data.waves import refuse_empty_wave
from netgame.errors import InputError, listing, suggest
from netgame.fitted import FittedModel
from netgame.model.formula import AnyCovariate, is_intercept_name, present_levels
from netgame.model.population import Covariate, Population
from netgame.model.sample import Sample
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Levelled, factors_of, family_name
from netgame.model.terms.previous import lags_in
from netgame.notices import Notice
from netgame.runtime.resources import using
from netgame.store.directory import PathLike
from netgame.store.games import chosen_specifications, grouping_in, is_separate, read_fit, term_of
from netgame.store.people import read_sample
from netgame.store.run import Run

_FEW_LEVELS = 12  # A covariate with more, such as a household, is expected to have new ones.


def predict(
    config: ConfigLike = None,
    *,
    from_run: Run | PathLike | None = None,
    nodes: TableLike = None,
    edges: TableLike = None,
    pairs: Mapping[str, TableLike] | None = None,
    specification: str | Sequence[str] | None = None,
    network: str | int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """A fit's link probabilities and expected degrees under the user's ids, with scores where the links are known.

    Args:
        config: The path of a YAML config, or the same as a dict. Its `data` block is read as an estimate's is. With
            waves, the last is forecast from the one before. Without `data`, the network is the fit's own.
        from_run: A run of `estimate`, its directory or "latest".
        nodes: The table of people, as a DataFrame or a path, in place of the file that the config names.
        edges: The table of links, likewise.
        pairs: The tables of pair covariates, by name, likewise.
        specification: One or several columns of the fit. By default, the last.
        network: Where networks were fitted separately, the one whose fit is used. By default, each takes its own.
        overrides: Values for keys of the config, as in {"predict.next_wave": True}.
        jobs: The cores to use. By default, all that are allotted.
        out: The directory to store the run in.
        runs: A folder in which the run gets a new directory. Without `out` or `runs`, nothing is stored.

    Returns:
        The run, with the tables "predictions" and "predicted_people" and, where there are links, "scores".
    """
    with using(jobs):
        request = open_request("predict", config, overrides, out, runs, from_run, specification, network)
        plan = _plan(request, nodes, edges, pairs)
        return carry_out(plan.request, partial(run_forecasts, plan))


def _plan(
    request: Request, nodes: TableLike, edges: TableLike, pairs: Mapping[str, TableLike] | None
) -> PredictionPlan:
    parent = request.parent
    origin = request.config.origin
    if parent is None or origin is None or parent.command != "estimate":
        raise InputError("A forecast starts from a fit. Name a run of `estimate` with --from.")
    names = chosen_specifications(parent, origin.specification)
    is_reportable = True
    for name in names:
        request = with_the_fits_caveats(request, parent, origin.model_copy(update={"specification": name}))
        is_reportable &= request.record["fit_is_reportable"]
    request = request.changed(origin=origin.model_copy(update={"specification": ",".join(names)}))
    request = request.recording(fit_is_reportable=is_reportable)

    is_ahead = request.config.predict.next_wave
    has_data = request.config.data is not None or nodes is not None
    sample = read_sample(parent)
    if has_data:
        request, sample = _new_sample(request, parent, names, nodes, edges, pairs)
    if is_ahead and not sample.waves:
        raise InputError("predict.next_wave needs data with waves. Name their column under 'data.wave'.")
    if is_ahead:
        refuse_empty_wave(sample.last_wave().networks)
    sample = sample.next_wave() if is_ahead else sample.last_wave()
    if origin.network is not None and not has_data:
        if origin.network not in sample.groups:
            raise InputError(f"--network: there is no '{origin.network}'. {suggest(origin.network, sample.groups)}")
        sample = sample.only(origin.network)

    fits = {name: _fits_for(parent, name, origin.network, sample) for name in names}
    unknown = [
        own
        for name in names
        for fit, part in fits[name]
        for own in part.groups
        if is_intercept_name(fit.names[0]) and own not in fit.sample.groups
    ]
    if unknown:
        message = (
            f"The fit has a constant for each network, and none for {listing(dict.fromkeys(unknown))}. Their "
            f"mean was used."
        )
        request = request.noting([Notice("assumed_constant", message)])
    is_known = not is_ahead and any(network.link_count for network in sample)
    return PredictionPlan(request, sample, fits, is_known, is_its_own=not (has_data or is_ahead))


def _fits_for(run: Run, specification: str, network: str | None, sample: Sample) -> list[tuple[FittedModel, Sample]]:
    """The one pooled fit with the whole sample, or each separate fit with the network that it is to forecast."""
    if not is_separate(run, specification):
        return [(read_fit(run, specification), sample)]
    fitted = list(run.estimates.loc[run.estimates["specification"] == specification, "network"].unique())
    parts = {network: sample} if network is not None else {group: sample.only(group) for group in sample.groups}
    for name in parts.keys() - set(fitted):
        raise InputError(
            f"Each network was fitted by itself, and '{name}' has no estimates. Pick one with --network: "
            f"{listing(fitted)}."
        )
    return [(read_fit(run, specification, name), part) for name, part in parts.items()]


def _new_sample(
    request: Request,
    parent: Run,
    names: Sequence[str],
    nodes: TableLike,
    edges: TableLike,
    pairs: Mapping[str, TableLike] | None,
) -> tuple[Request, Sample]:
    """The request with its files noted, and their networks in the fit's covariates."""
    config = request.config
    theirs = validate(parent.config, "The run in --from")
    fitted = read_sample(parent)
    assert fitted.node_columns is not None
    data = config.data or Data()
    if data.nodes.path is None and theirs.data is not None:  # The config changes only some keys of the fit's block.
        unset = Data()
        changed = (
            key
            for key in data.model_fields_set
            if key not in ("nodes", "edges") or getattr(data, key) != getattr(unset, key)
        )
        data = theirs.data.model_copy(update={key: getattr(data, key) for key in changed})
        if nodes is not None:
            data = data.model_copy(
                update={} if "waves" in (config.data or Data()).model_fields_set else {"waves": None}
            )
            data = data.model_copy(update={"edges": data.edges if edges is not None else [EdgeFile()]})
    if "directed" in data.model_fields_set and data.directed != fitted.directed:
        raise InputError(
            f"data.directed differs from the fit's, which is {str(fitted.directed).lower()}. Leave it out."
        )
    data = data.model_copy(update={"directed": fitted.directed})
    terms = [
        term
        for term in parent.estimates.loc[parent.estimates["specification"].isin(names), "term"].unique()
        if not is_intercept_name(term)
    ]
    if lags_in(terms) and not data.has_waves:
        raise InputError(
            "The fit has previous() terms, so a forecast needs the wave before. Give both waves, and 'data.wave'."
        )
    covariates = fitted.populations[0].covariates
    used = {name for each in names for name in grouping_in(parent, each).covariates}
    rules = with_cuts(
        {name: config.types.get(name, theirs.types[name]) for name in (own.name for own in covariates) if name in used},
        fitted.node_columns.cuts,
    )
    request = request.changed(
        data=data, types=rules, pairs=theirs.pairs | config.pairs, model=ModelSettings(terms=terms), specifications={}
    )
    has_links = edges is not None or any(file.path for file in data.edges)
    no_links = pd.DataFrame(columns=["source", "target", *filter(None, [data.group, data.wave])], dtype=int)
    request, dataset = read_data(
        request, nodes, edges if has_links else no_links, pairs, explains_the_first=config.predict.next_wave
    )
    request = replace(request, notices=[each for each in request.notices if has_links or each.code != "no_links"])

    sample = sample_of(dataset, dataset.networks, request.config).last_wave()
    of_the_fit = [term_of(parent, name) for name in terms]
    wider, notices = _with_new_levels(fitted.populations[0], sample.populations, of_the_fit)
    networks = [replace(own, population=own.population.with_levels(wider)) for own in sample]
    return request.noting(notices), replace(sample, networks=networks)


def _with_new_levels(
    fitted: Population, populations: Sequence[Population], terms: Sequence[Term]
) -> tuple[list[AnyCovariate], list[Notice]]:
    """The fit's covariates with the levels that only the new people have put last.

    One that needs a coefficient is refused.
    """
    with_dummies = {
        factor.covariate: factor
        for term in terms
        for factor in factors_of(term)
        if isinstance(factor, Levelled) and factor.level
    }
    theirs = {(type(own), own.name): own for own in populations[0].all_covariates}
    wider: list[AnyCovariate] = []
    notices = []
    for old in fitted.all_covariates:
        if (new := theirs.get((type(old), old.name))) is None or old.levels is None:
            continue
        if isinstance(old, Covariate) and isinstance(new, Covariate) and old.values and new.values:
            wider.append(Covariate.numeric(old.name, list(dict.fromkeys(old.values + new.values))))
            continue
        present = present_levels(*populations)[new]
        unseen = [level for level in present if level not in old.levels]
        found = f"The fit never saw the {old.name} {listing(map(repr, unseen))}"
        if unseen and old in with_dummies:
            raise InputError(
                f"{found}, so {family_name(with_dummies[old])} has no coefficient for it. Recode it, or leave "
                f"those people out. {suggest(unseen[0], old.levels)}"
            )
        if unseen and len(old.levels) <= _FEW_LEVELS:
            notices.append(
                Notice("new_level", f"{found}, which was taken as a new level. {suggest(unseen[0], old.levels)}")
            )
        wider.append(replace(old, levels=tuple(dict.fromkeys([*old.levels, *(new.levels or ())]))))
    return wider, notices
