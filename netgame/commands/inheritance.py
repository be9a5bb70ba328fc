"""What `--from` takes from an earlier run."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from netgame.commands.request import Request
from netgame.config.load import validate
from netgame.config.schema import Config, EstimatorSettings, ModelSettings, Origin, Specification
from netgame.errors import InputError, listing
from netgame.estimation.options.choice import may_be_simulated
from netgame.fitted import FittedGame
from netgame.model.formula import present_terms
from netgame.model.game import Game
from netgame.model.terms.base import Dependence
from netgame.notices import Notice
from netgame.store.games import (
    bounded_terms,
    caveats_of,
    chosen_specification,
    describe_rules,
    is_reportable,
    is_separate,
    read_game,
    subject_of,
)
from netgame.store.people import covariates_of, pair_frame, read_sample
from netgame.store.run import Run

RESPONDED = "respondent"  # The column of a simulated node table.
_LABEL = "The run in --from"


@dataclass(frozen=True, eq=False)
class SimulatedTables:
    """The tables of a run that simulated networks."""

    nodes: pd.DataFrame | None = None
    edges: pd.DataFrame | None = None
    pairs: dict[str, pd.DataFrame] = field(default_factory=dict)


def _utility_names(game: Game) -> list[str]:
    """The game's terms as `model.terms` would list them, without the constant or the dependence."""
    return [term.name for term in game.terms[1:] if not isinstance(term, Dependence)]


def _rules(request: Request, game: Game) -> dict[str, Any]:
    """The keys of `model` that describe the parent's game, beside its terms."""
    rules = describe_rules(game)
    if game.spillovers:
        return rules
    assert request.parent is not None  # No term shows the scale, but one that is added should have the parent's.
    theirs = validate(request.parent.config, _LABEL)
    chosen = _chosen(request, theirs) if request.parent.command == "estimate" else None
    return rules | {"scale": (chosen.model if chosen else {}).get("scale", theirs.model.scale)}


def inherit_game(request: Request, network: str | None = None) -> tuple[Request, FittedGame]:
    """The request with the earlier run's types and model, and that run's game.

    A cap or a dependence may be changed. The game is that of `network`, unless the request picks another.
    """
    parent = request.parent
    origin = request.config.origin
    model = request.config.model
    assert parent is not None and origin is not None
    earlier = read_game(parent, origin.specification, origin.network or network)
    rules = _rules(request, earlier.game)
    if parent.command == "estimate" and (own := _chosen(request, request.config)):  # One config serves both commands.
        model = model.model_copy(update=own.model)
    for key in ("shocks", "scale") if earlier.game.spillovers else ("shocks",):
        if key in model.model_fields_set and getattr(model, key) != rules[key]:
            raise InputError(
                f"model.{key} is {getattr(model, key)}, but the run in --from has {rules[key]}. Leave it out."
            )
    unset = {key: value for key, value in rules.items() if key not in model.model_fields_set}
    if unset.get("dependence") and not request.config.scenarios:
        reason = "null leaves it as in the run in --from. For no dependence, write []"
        request = request.noting(request.unused("model.dependence", reason, even_if_null=True))
    model = model.model_copy(update=unset | {"terms": _utility_names(earlier.game)})
    theirs = validate(parent.config, _LABEL)
    request = request.noting(_other_people(request, theirs))
    if request.config.model.terms not in (theirs.model.terms, model.terms):
        reason = "the terms are those of the run in --from. To add one, give its value under 'model.parameters'"
        request = request.noting(request.unused("model.terms", reason))
    request = request.changed(model=model, types=theirs.types, data=None, pairs={}, specifications={})
    return (with_the_fits_caveats(request, parent, origin) if parent.command == "estimate" else request), earlier


def with_the_fits_caveats(request: Request, parent: Run, origin: Origin) -> Request:
    """The request with the name of the fit that it starts from, and that fit's verdict and warnings."""
    name = chosen_specification(parent, origin.specification)
    network = origin.network or "" if is_separate(parent, name) else ""
    caveats = caveats_of(parent, name, network)
    if bounded := bounded_terms(parent, name):
        message = (
            f"{listing(bounded)} is an upper bound. What follows from it holds if friends in common matter that "
            "much, and they may matter far less, or not at all."
        )
        caveats.append(Notice("upper_bound", message, terms=bounded))
    request = request.changed(origin=origin.model_copy(update={"specification": name}))
    request = request.recording(fit_is_reportable=is_reportable(parent, name, network))
    return request.noting(notice.about(f"In the fit {subject_of(name, network)}") for notice in caveats)


def starts_from_a_separate_fit(request: Request) -> bool:
    """Whether the earlier run fitted each network by itself, so that a network's fit may lack some levels."""
    parent = request.parent
    assert parent is not None and request.config.origin is not None
    is_fit = parent.command == "estimate"
    return is_fit and is_separate(parent, chosen_specification(parent, request.config.origin.specification))


def _other_people(request: Request, theirs: Config) -> list[Notice]:
    """Warnings for blocks about people that differ from the run's own. One config may serve several commands."""
    blocks = [block for block in ("data", "pairs", "types") if getattr(request.config, block) != getattr(theirs, block)]
    reason = "it differs from that of the run in --from, whose people are used"
    return [notice for block in blocks for notice in request.unused(block, reason)]


def inherit_for_a_fit(request: Request) -> tuple[Request, SimulatedTables]:
    """The request with what its config lacks and the earlier run's values as the truth, and any networks it drew."""
    parent = request.parent
    config = request.config
    assert parent is not None and config.origin is not None
    first = read_sample(parent).groups[0] if parent.command == "estimate" else None
    earlier = read_game(parent, config.origin.specification, config.origin.network or first or None)
    theirs = validate(parent.config, _LABEL)
    takes_model = not config.model.terms and not config.specifications
    request = replace(request, takes_parents_model=takes_model)
    if "edges" in parent.tables:
        request = request.noting(_other_people(request, theirs))
    model = _with_values(request, earlier, takes_model=takes_model)
    if takes_model:
        names, notices = _inherited_terms(request, earlier, theirs)
        model = model.model_copy(update={"terms": names})
        request = request.noting(notices)
    request = request.changed(model=model, types=config.types or theirs.types, pairs=config.pairs or theirs.pairs)
    if takes_model and parent.command == "estimate":
        request = request.changed(estimate=_inherited_estimator(request, theirs))
    if "edges" in parent.tables:
        return _inherit_networks(request, parent, earlier.game)
    return request.changed(data=config.data or theirs.data), SimulatedTables()


def _with_values(request: Request, earlier: FittedGame, *, takes_model: bool) -> ModelSettings:
    """The request's model, with the parent's coefficients and rules wherever it sets none."""
    model = request.config.model
    rules = _rules(request, earlier.game)
    wanted = rules if takes_model else ("shocks", "scale")
    values = dict(zip(earlier.game.names, earlier.theta.tolist(), strict=True)) | model.parameters
    return model.model_copy(
        update={key: rules[key] for key in wanted if key not in model.model_fields_set} | {"parameters": values}
    )


def _chosen(request: Request, theirs: Config) -> Specification | None:
    """The entry of `theirs` for the specification that is taken from the parent, if it has one."""
    assert request.parent is not None and request.config.origin is not None
    return theirs.specifications.get(chosen_specification(request.parent, request.config.origin.specification))


def _inherited_terms(request: Request, earlier: FittedGame, theirs: Config) -> tuple[list[str], list[Notice]]:
    """The parent's terms, without any for levels that nobody among its simulated people has."""
    assert request.parent is not None
    if starts_from_a_separate_fit(request):  # One network's fit may lack terms that the others have.
        chosen = _chosen(request, theirs)
        return theirs.model.terms + (chosen.terms if chosen else []), []
    if "nodes" not in request.parent.tables or earlier.game.population.pair_values:
        return _utility_names(earlier.game), []
    terms, notices = present_terms(earlier.game.terms, _drawn_levels(request.parent))
    return _utility_names(replace(earlier.game, terms=terms)), notices


def _inherited_estimator(request: Request, theirs: Config) -> EstimatorSettings:
    """The parent's estimator, but for the keys that the job sets or that its new model rules out."""
    chosen = _chosen(request, theirs)
    ours = request.config.estimate
    settings = theirs.estimate.model_dump() | (chosen.estimate if chosen else {})
    their_kinds = (chosen.model if chosen else {}).get("dependence", theirs.model.dependence)
    has_new_kinds = request.config.model.dependence != their_kinds
    is_newly_simulated = request.config.model.needs_simulation or ours.moments == "direction"
    if has_new_kinds or (is_newly_simulated and not may_be_simulated(settings)):
        settings = {key: value for key, value in settings.items() if key not in ("method", "response", "moments")}
    settings |= ours.model_dump(include=ours.model_fields_set)
    return validate({"estimate": settings}, "With the settings of --from").estimate


def _inherit_networks(request: Request, parent: Run, game: Game) -> tuple[Request, SimulatedTables]:
    """The parent's simulated networks as data. Their people carry the levels, under the covariates' own names."""
    nodes = parent.tables["nodes"]
    people = game.population
    networks = nodes["network"].unique()
    surveyed = {"respondent": RESPONDED} if parent.config["simulate"].get("respondents", 1) < 1 else {}
    blocks: dict[str, Any] = {
        "data": {"nodes": surveyed, "directed": game.directed, "group": "network" if len(networks) > 1 else None},
        "types": {c.name: {"numeric": True} if c.values else {"levels": list(c.levels)} for c in people.covariates},
        "pairs": {c.name: {"column": "value", "levels": c.levels and list(c.levels)} for c in people.pair_values},
    }
    blocks["data"]["keep_ids"] = request.config.data is None or request.config.data.keep_ids
    read = validate(blocks, _LABEL)
    request = request.changed(data=read.data, types=read.types, pairs=read.pairs)
    pairs = {
        c.name: pd.concat(
            [_under_their_ids(pair_frame(parent, c), nodes).assign(network=number) for number in networks],
            ignore_index=True,
        )
        for c in people.pair_values
    }
    return request, SimulatedTables(nodes, parent.tables["edges"], pairs)


def _drawn_levels(run: Run) -> dict[Any, list[str]]:
    """The levels that occur among a run's simulated people."""
    drawn = {}
    for covariate in covariates_of(run):
        found = set(run.tables["nodes"][covariate.name].unique())
        values = covariate.values or covariate.levels
        drawn[covariate] = [level for level, value in zip(covariate.levels, values, strict=True) if value in found]
    return drawn


def _under_their_ids(pairs: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """The pairs, whose people are numbered from 1, with the ids that they have in the simulated node table."""
    return pairs.assign(**{end: nodes["id"].array.take(pairs[end].to_numpy() - 1) for end in ("source", "target")})
