"""What `--from` takes from an earlier run."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from netgame.commands.job.lifecycle import Job
from netgame.config.load import validate
from netgame.config.schema import Config, Model, Specification
from netgame.errors import InputError, listing
from netgame.model.game import Game
from netgame.model.present import present_terms
from netgame.model.terms.dependence import Dependence
from netgame.notices import Notice
from netgame.store.games import (
    StoredGame,
    bounded_terms,
    caveats_of,
    chosen_specification,
    describe_rules,
    is_reportable,
    stored_game,
)
from netgame.store.people import covariates_of, pair_frame
from netgame.store.run import Run

RESPONDED = "respondent"  # The column of a simulated node table.
_LABEL = "The run in --from"


@dataclass(frozen=True, eq=False)
class Drawn:
    """The tables of a run that simulated networks."""

    nodes: pd.DataFrame | None = None
    edges: pd.DataFrame | None = None
    pairs: dict[str, pd.DataFrame] = field(default_factory=dict)


def _utility_names(game: Game) -> list[str]:
    """The game's terms as `model.terms` would list them, without the constant or the dependence."""
    return [term.name for term in game.terms[1:] if not isinstance(term, Dependence)]


def _rules(job: Job, game: Game) -> dict[str, Any]:
    """The keys of `model` that describe the parent's game, beside its terms."""
    rules = {"shocks": game.shocks.name} | describe_rules(game)
    if game.spillovers:
        return rules
    assert job.parent is not None  # No term shows the scale, but one that is added should have the parent's.
    theirs = validate(job.parent.config, _LABEL)
    chosen = _chosen(job, theirs) if job.parent.command == "estimate" else None
    return rules | {"scale": (chosen.model if chosen else {}).get("scale", theirs.model.scale)}


def inherit_game(job: Job) -> StoredGame:
    """For `equilibrium`, `limit` and `simulate`: the types and the model. A cap or a dependence may be changed."""
    parent = job.parent
    origin = job.config.origin
    model = job.config.model
    assert parent is not None and origin is not None
    earlier = stored_game(parent, origin.specification, origin.network)
    rules = _rules(job, earlier.game)
    if parent.command == "estimate" and (own := _chosen(job, job.config)):  # One config serves both commands.
        model = model.model_copy(update=own.model)
    for key in ("shocks", "scale") if earlier.game.spillovers else ("shocks",):
        if key in model.model_fields_set and getattr(model, key) != rules[key]:
            raise InputError(
                f"model.{key} is {getattr(model, key)}, but the run in --from has {rules[key]}. Leave it out."
            )
    unset = {key: value for key, value in rules.items() if key not in model.model_fields_set}
    if unset.get("dependence") and not job.config.scenarios:
        reason = "null leaves it as in the run in --from. For no dependence, write []"
        job.run.warnings += job.unused("model.dependence", reason, even_if_null=True)
    model = model.model_copy(update=unset | {"terms": _utility_names(earlier.game)})
    theirs = validate(parent.config, _LABEL)
    _warn_of_other_people(job, theirs)
    if job.config.model.terms not in (theirs.model.terms, model.terms):
        reason = "the terms are those of the run in --from. To add one, give its value under 'model.parameters'"
        job.run.warnings += job.unused("model.terms", reason)
    job.reconfigure(model=model, types=theirs.types, data=None, pairs={}, specifications={})
    if parent.command == "estimate":
        name = chosen_specification(parent, origin.specification)
        job.reconfigure(origin=origin.model_copy(update={"specification": name}))
        subject = f"{name}, network {origin.network}" if earlier.separate else name
        caveats = caveats_of(parent, name, origin.network if earlier.separate else "")
        job.run.record["fit_is_reportable"] = is_reportable(
            parent, name, origin.network or "" if earlier.separate else ""
        )
        if bounded := bounded_terms(parent, name):
            message = (
                f"{listing(bounded)} is an upper bound. What follows from it holds if friends in common matter that "
                "much, and they may matter far less, or not at all."
            )
            caveats.append(Notice("upper_bound", message, terms=bounded))
        job.run.warnings += [notice.about(f"In the fit {subject}") for notice in caveats]
    return earlier


def _warn_of_other_people(job: Job, theirs: Config) -> None:
    """Warn of blocks about people that differ from the run's own. One config may serve several commands."""
    for block in ("data", "pairs", "types"):
        if getattr(job.config, block) != getattr(theirs, block):
            job.run.warnings += job.unused(block, "it differs from that of the run in --from, whose people are used")


def inherit_for_a_fit(job: Job) -> Drawn:
    """For `estimate`: whatever the config lacks, the parent's values as the truth, and its networks if it drew any."""
    parent = job.parent
    config = job.config
    assert parent is not None and config.origin is not None
    first = parent.tables["types"]["network"].iloc[0] if "types" in parent.tables else None
    earlier = stored_game(parent, config.origin.specification, config.origin.network or first or None)
    theirs = validate(parent.config, _LABEL)
    takes_model = not config.model.terms and not config.specifications
    job.takes_parents_model = takes_model
    if "edges" in parent.tables:
        _warn_of_other_people(job, theirs)
    model = _with_values(job, earlier, takes_model=takes_model)
    if takes_model:
        model = model.model_copy(update={"terms": _inherited_terms(job, earlier, theirs)})
    job.reconfigure(model=model, types=config.types or theirs.types, pairs=config.pairs or theirs.pairs)
    if takes_model and parent.command == "estimate":
        _inherit_estimator(job, theirs)
    if "edges" in parent.tables:
        return _inherit_networks(job, parent, earlier.game)
    job.reconfigure(data=config.data or theirs.data)
    return Drawn()


def _with_values(job: Job, earlier: StoredGame, *, takes_model: bool) -> Model:
    """The job's model, with the parent's coefficients and rules wherever it sets none."""
    model = job.config.model
    rules = _rules(job, earlier.game)
    wanted = rules if takes_model else ("shocks", "scale")
    values = dict(zip(earlier.game.names, earlier.theta.tolist(), strict=True)) | model.parameters
    return model.model_copy(
        update={key: rules[key] for key in wanted if key not in model.model_fields_set} | {"parameters": values}
    )


def _chosen(job: Job, theirs: Config) -> Specification | None:
    """The entry of `theirs` for the specification that is taken from the parent, if it has one."""
    assert job.parent is not None and job.config.origin is not None
    return theirs.specifications.get(chosen_specification(job.parent, job.config.origin.specification))


def _inherited_terms(job: Job, earlier: StoredGame, theirs: Config) -> list[str]:
    """The parent's terms, without any for levels that nobody among its simulated people has."""
    assert job.parent is not None
    if earlier.separate:  # One network's fit may lack terms that the others have.
        chosen = _chosen(job, theirs)
        return theirs.model.terms + (chosen.terms if chosen else [])
    if "nodes" not in job.parent.tables or earlier.game.population.individual:
        return _utility_names(earlier.game)
    terms, notices = present_terms(earlier.game.terms, _drawn_levels(job.parent))
    job.run.warnings += notices
    return [term.name for term in terms[1:] if not isinstance(term, Dependence)]


def _inherit_estimator(job: Job, theirs: Config) -> None:
    """Take the parent's estimator, but for the keys that the job sets or that its new model rules out."""
    chosen = _chosen(job, theirs)
    ours = job.config.estimate
    settings = theirs.estimate.model_dump() | (chosen.estimate if chosen else {})
    their_kinds = (chosen.model if chosen else {}).get("dependence", theirs.model.dependence)
    has_new_kinds = job.config.model.dependence != their_kinds
    is_newly_simulated = job.config.model.needs_simulation or ours.moments == "direction"
    if has_new_kinds or (is_newly_simulated and settings["method"] != "simulated"):
        settings = {key: value for key, value in settings.items() if key not in ("method", "response", "moments")}
    settings |= ours.model_dump(include=ours.model_fields_set)
    job.reconfigure(estimate=validate({"estimate": settings}, "With the settings of --from").estimate)


def _inherit_networks(job: Job, parent: Run, game: Game) -> Drawn:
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
    blocks["data"]["keep_ids"] = job.config.data is None or job.config.data.keep_ids
    read = validate(blocks, _LABEL)
    job.reconfigure(data=read.data, types=read.types, pairs=read.pairs)
    pairs = {
        c.name: pd.concat([pair_frame(parent, c).assign(network=number) for number in networks], ignore_index=True)
        for c in people.pair_values
    }
    return Drawn(nodes, parent.tables["edges"], pairs)


def _drawn_levels(run: Run) -> dict[Any, list[str]]:
    """The levels that occur among a run's simulated people."""
    drawn = {}
    for covariate in covariates_of(run):
        found = set(run.tables["nodes"][covariate.name].unique())
        values = covariate.values or covariate.levels
        drawn[covariate] = [level for level, value in zip(covariate.levels, values, strict=True) if value in found]
    return drawn
