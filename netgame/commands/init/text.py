"""The config that `init` writes, with a comment on each choice."""

from collections import defaultdict
from pathlib import Path

from netgame.commands.init.decisions import Keys
from netgame.commands.init.files import Guess
from netgame.commands.init.model import ProposedModel
from netgame.common import limits
from netgame.common.escaping import one_line
from netgame.common.files import relative_path
from netgame.config.syntax import inline
from netgame.errors import listing
from netgame.estimation.variance import ENOUGH_CLUSTERS
from netgame.model.terms.covariates import LogSize

_MOST_INTERCEPTS = 100
_OTHER_COEFFICIENTS = 7  # Of the recommended model.
_SMALL_NETWORK = 100  # People.
_COMMENTED_COLUMNS = 30


def config_text(guess: Guess, model: ProposedModel, directory: Path) -> str:
    """The text of the config, with a comment on each choice. Its paths start from `directory`."""
    blocks = [
        ["# Written by `netgame init`. Read its choices before you trust the results."],
        _data_lines(guess, model, directory),
        _covariate_lines(model),
        _model_lines(model),
        _wave_lines(guess, model) if guess.waves else _specification_lines(guess, model),
        _pooling_lines(guess, model),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _data_lines(guess: Guess, model: ProposedModel, directory: Path) -> list[str]:
    def written(file: Keys) -> str:
        path = relative_path(file["path"], directory)
        return inline(file | {"path": path} if len(file) > 1 else path)

    data = guess.data
    edges = [written(file) for file in data["edges"]]
    lines = ["data:", f"  nodes: {written(data['nodes'])}"]
    lines += [f"  edges: {edges[0]}"] if len(edges) == 1 else ["  edges:", *(f"    - {file}" for file in edges)]
    comments = {
        "directed": guess.mutual or "false if each row is a mutual tie",
        "outside": "links to people who are not in nodes: error | drop",
        "missing": "people with a missing covariate: error | drop | level",
        "group": "several networks, one set of parameters",
        "across_groups": "links between two networks: error | drop",
        "wave": "each wave is explained by the one before",
    }
    lines += [f"  {key}: {inline(data[key])}  # {comment}" for key, comment in comments.items() if key in data]
    lines += [
        f"  {key}: {inline(value)}" for key, value in guess.decisions.given_under("").items() if key not in comments
    ]
    if len(guess.waves) > 2 and "waves" not in data:
        lines.append(f"  # waves: {inline(list(guess.waves[:-1]))}  # keeps the last wave back, to score a forecast on")
    if model.silent:
        lines.append(f"  # {model.silent:,} people name no one. If some were not asked, set nodes.respondent.")
    if data["unconfirmed"]:
        lines += ["  # The files could not settle these. Check each key, and then delete its entry.", "  unconfirmed:"]
        lines += [f"    - {inline({name: own for name, own in each.items() if own})}" for each in data["unconfirmed"]]
    return lines


def _covariate_lines(model: ProposedModel) -> list[str]:
    def entries(*, of_pairs: bool) -> list[str]:
        traits = [trait for trait in model.traits if (trait.form == "place") == of_pairs]
        return [f"  {inline(trait.name)}: {inline(trait.rule)}  # {one_line(trait.remark)}" for trait in traits]

    lines = [
        "# Covariates of one person. The first level is the base, unless a term names its own level.",
        "types:",
        *entries(of_pairs=False),
    ]
    lines += ["  # Left out:"] * bool(model.left_out)
    by_reason = defaultdict(list)
    for name, reason in model.left_out.items():
        if name in model.spare and len(model.left_out) <= _COMMENTED_COLUMNS:
            lines.append(f"  # {inline(name)}: {inline(model.spare[name].rule)}  # {one_line(reason)}")
        else:
            by_reason[reason].append(name)
    lines += [one_line(f"  # {listing(names, len(names))}: {reason}") for reason, names in by_reason.items()]
    if model.sizes.max() > limits.INDIVIDUALS:
        return lines
    lines += ["", "# Covariates of two people. Distance or kinship tighten the bound on friends in common."]
    example = "kin: {path: kin.csv, symmetric: true, absent: 0}  # and add pair(kin) to the terms"
    if places := entries(of_pairs=True):
        return [*lines, "pairs:", *places, f"  # {example}"]
    return [*lines, "# pairs:", f"#   {example}"]


def _model_lines(model: ProposedModel) -> list[str]:
    terms = [inline(term) for term in (*model.terms, *model.lags)]
    how = "each predicts links in these data" if model.predicts else "no covariate clearly says who is linked to whom"
    return [
        "model:",
        "  scale: count  # a spillover is the effect of one more friend",
        f"  # Add any term that your question needs: {how}.",
        *(["  terms:", *(f"    - {term}" for term in terms)] if model.lags else [f"  terms: [{', '.join(terms)}]"]),
    ]


def _can_cluster(guess: Guess, model: ProposedModel) -> bool:
    """Whether there are networks enough to cluster by.

    With fewer than coefficients, the covariance would be singular.
    """
    return guess.clusters >= max(ENOUGH_CLUSTERS, 1 + len(model.terms) + len(model.lags) + _OTHER_COEFFICIENTS)


def _covariates_variance(guess: Guess, model: ProposedModel) -> str:
    """The line that sets the standard errors of the column of covariates."""
    if _can_cluster(guess, model):
        return "    estimate: {}  # clustered by network, as set below"
    kind = "dyadic_corrected" if model.sizes.sum() <= _SMALL_NETWORK else "dyadic"
    return f"    estimate: {{variance: {kind}}}  # allows for returned links, and for people who are very sociable"


def _specification_lines(guess: Guess, model: ProposedModel) -> list[str]:
    lines = [
        "# Each is a column of the table.",
        "specifications:",
        "  covariates:",
        _covariates_variance(guess, model),
    ]
    if not model.can_be_simulated:
        directed = "[outward_support, own_degree], estimate: {method: iv, moments: centred_pairs, variance: dyadic}"
        undirected = "[support], estimate: {moments: pairs, variance: dyadic}"
        return [
            *lines,
            f"  # The recommended model takes at most {limits.DRAWN_PEOPLE:,} people a network. This has no limit.",
            "  # It credits all clustering to friends in common, and so gives the most that they can matter.",
            f"  # upper_bound: {{terms: {undirected if guess.mutual else directed}}}",
        ]
    if guess.mutual:
        recommended = [
            "  # Without direction, friends in common cannot be told from unseen similarity.",
            "  # Positions stand for both. If you have both people's reports, fit those as directed.",
            "  recommended:",
            "    model: {dependence: [sociability, positions]}",
        ]
    else:
        cap, possible_cap = (f", max_links: {most}" if most else "" for most in (model.cap, model.possible_cap))
        recommended = [
            f"  # Several name {model.possible_cap} people and nobody more. If the survey had that cap, keep max_links."
            if possible_cap
            else "  # If the survey had a cap on names, set max_links under each 'model'.",
            "  # This credits all clustering to friends in common (outward_support), and so gives the most that they",
            "  # can matter. Pair allows for returned links, and sociability for people who link more than others.",
            "  upper_bound:",
            "    terms: [outward_support, own_degree]",
            f"    model: {{dependence: [pair, sociability]{possible_cap}}}",
            "    estimate: {moments: pairs}",
            "  # Positions stand for unseen similarity, and outward_support is measured from the direction of links.",
            "  # That holds only if unseen tastes are mutual, which real surveys have often contradicted.",
            "  recommended:",
            "    terms: [outward_support, own_degree]",
            f"    model: {{dependence: [pair, sociability, positions]{cap}}}",
        ]
    if not model.terms:
        commented = [line if line.startswith("  #") else f"  # {line[2:]}" for line in recommended]
        return [*lines, "  # The recommended model needs a covariate that says who is near whom.", *commented]
    return lines + recommended


def _wave_lines(guess: Guess, model: ProposedModel) -> list[str]:
    """The columns for a repeated survey."""
    kinds = "[sociability, positions]" if guess.mutual else "[pair, sociability, positions]"
    return [
        "# Each is a column of the table. Their coefficients predict a wave from the one before, and are not tastes.",
        "specifications:",
        "  covariates:",
        _covariates_variance(guess, model),
        "  # Dependence hardly changes a link's probability. It gives a forecast its clustering and its loners.",
        "  recommended:",
        f"    model: {{dependence: {kinds}}}",
    ]


def _pooling_lines(guess: Guess, model: ProposedModel) -> list[str]:
    clustered = "  variance: network  # allows for networks whose tastes differ"
    if guess.waves:  # An intercept for each wave could not be carried to the next.
        return ["estimate:", clustered] if _can_cluster(guess, model) else []
    if guess.clusters == 1:
        return []
    intercepts = "network_intercepts: true  # networks differ in density; costs one coefficient each"
    lines = ["estimate:", f"  {intercepts}" if len(model.sizes) <= _MOST_INTERCEPTS else f"  # {intercepts}"]
    if LogSize.keyword in model.terms:
        lines[1] = (
            "  # network_intercepts: true  # in place of log_size, if networks of one size differ much in density"
        )
    if _can_cluster(guess, model):
        lines.append(clustered)
    return lines
