"""The config that `init` writes, with a comment on each choice."""

from collections import defaultdict

from netgame.commands.init.model import ProposedModel
from netgame.common import limits
from netgame.common.arrays import Array
from netgame.common.escaping import one_line
from netgame.config.syntax import inline
from netgame.data.guess.files import Guess
from netgame.errors import listing
from netgame.estimation.inference.variance import ENOUGH_CLUSTERS

_MOST_INTERCEPTS = 100
_SMALL_NETWORK = 100  # People.
_COMMENTED_COLUMNS = 30


def config_text(guess: Guess, model: ProposedModel, nodes: str, edges: str) -> str:
    """`nodes` and `edges` are the paths as the config gives them."""
    blocks = [
        ["# Written by `netgame init`. Its choices are guesses: read them before you trust the results."],
        _data_lines(guess, model, nodes, edges),
        _covariate_lines(model),
        _model_lines(model),
        _specification_lines(guess, model),
        _pooling_lines(model),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _data_lines(guess: Guess, model: ProposedModel, nodes: str, edges: str) -> list[str]:
    data = guess.data
    lines = [
        "data:",
        f"  nodes: {inline(data['nodes'] | {'path': nodes})}",
        f"  edges: {inline(data['edges'] | {'path': edges} if len(data['edges']) > 1 else edges)}",
        f"  directed: {inline(data['directed'])}  # {guess.mutual or 'false if each row is a mutual tie'}",
        f"  outside: {data['outside']}  # links to people who are not in nodes: error | drop",
        f"  missing: {model.missing}  # people with a missing covariate: error | drop | level",
    ]
    if "group" in data:
        lines.append(f"  group: {inline(data['group'])}  # several networks, one set of parameters")
    if model.silent:
        lines.append(f"  # {model.silent:,} people name no one. If some were not asked, set nodes.respondent.")
    return lines


def _covariate_lines(model: ProposedModel) -> list[str]:
    def entries(*, of_pairs: bool) -> list[str]:
        traits = [trait for trait in model.traits if (trait.form == "place") == of_pairs]
        return [f"  {inline(trait.name)}: {inline(trait.rule)}  # {one_line(trait.remark)}" for trait in traits]

    lines = ["# Covariates of one person. The first level is the base.", "types:", *entries(of_pairs=False)]
    lines += ["  # Left out:"] * bool(model.left_out)
    by_reason = defaultdict(list)
    for name, reason in model.left_out.items():
        if name in model.spare and len(model.left_out) <= _COMMENTED_COLUMNS:
            lines.append(f"  # {inline(name)}: {inline(model.spare[name].rule)}  # {one_line(reason)}")
        else:
            by_reason[reason].append(name)
    lines += [one_line(f"  # {listing(names, len(names))}: {reason}") for reason, names in by_reason.items()]
    if not model.can_be_simulated:
        return lines
    lines += ["", "# Covariates of two people. Distance or kinship tighten the bound on friends in common."]
    example = "kin: {path: kin.csv, symmetric: true, absent: 0}  # and add pair(kin) to the terms"
    if places := entries(of_pairs=True):
        return [*lines, "pairs:", *places, f"  # {example}"]
    return [*lines, "# pairs:", f"#   {example}"]


def _model_lines(model: ProposedModel) -> list[str]:
    terms = map(inline, model.terms)
    how = "each predicts links in these data" if model.predicts else "no covariate clearly says who is linked to whom"
    return [
        "model:",
        "  scale: count  # a spillover is the effect of one more friend",
        f"  # Add any term that your question needs: {how}.",
        f"  terms: [{', '.join(terms)}]",
    ]


def _covariates_variance(sizes: Array) -> str:
    """The line that sets the standard errors of the column of covariates, for networks of these sizes."""
    if len(sizes) >= ENOUGH_CLUSTERS:
        return "    estimate: {}  # clustered by network, as set below"
    kind = "dyadic_corrected" if sizes.sum() <= _SMALL_NETWORK else "dyadic"
    return f"    estimate: {{variance: {kind}}}  # allows for returned links, and for people who are very sociable"


def _specification_lines(guess: Guess, model: ProposedModel) -> list[str]:
    lines = [
        "# Each is a column of the table.",
        "specifications:",
        "  covariates:",
        _covariates_variance(model.sizes),
    ]
    if not model.can_be_simulated:
        directed = "[outward_support, own_degree], estimate: {method: iv, moments: centred_pairs, variance: dyadic}"
        undirected = "[support], estimate: {moments: pairs, variance: dyadic}"
        return [
            *lines,
            f"  # The recommended model takes at most {limits.INDIVIDUALS:,} people a network. This has no limit.",
            "  # It credits all clustering to friends in common, and so gives the most that they can matter.",
            f"  # upper_bound: {{terms: {undirected if guess.mutual else directed}}}",
        ]
    if guess.mutual:
        recommended = [
            "  # Without direction, friends in common cannot be told from unseen similarity.",
            "  # Circles stand for both. If you have both people's reports, fit those as directed.",
            "  recommended:",
            "    model: {dependence: [sociability, circles]}",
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
            "  # Circles stand for unseen similarity, and outward_support is measured from the direction of links.",
            "  # That holds only if unseen tastes are mutual, which real surveys have often contradicted.",
            "  recommended:",
            "    terms: [outward_support, own_degree]",
            f"    model: {{dependence: [pair, sociability, circles]{cap}}}",
        ]
    if not model.terms:
        commented = [line if line.startswith("  #") else f"  # {line[2:]}" for line in recommended]
        return [*lines, "  # The recommended model needs a covariate that says who is near whom.", *commented]
    return lines + recommended


def _pooling_lines(model: ProposedModel) -> list[str]:
    if len(model.sizes) == 1:
        return []
    intercepts = "network_intercepts: true  # networks differ in density; costs one coefficient each"
    lines = ["estimate:", f"  {intercepts}" if len(model.sizes) <= _MOST_INTERCEPTS else f"  # {intercepts}"]
    if len(model.sizes) >= ENOUGH_CLUSTERS:
        lines.append("  variance: network  # allows for networks whose tastes differ")
    return lines
