"""`init`: a working example, or a commented config for the user's own files."""

from collections import defaultdict
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from netgame.commands.init.model import ProposedModel, choose_model
from netgame.common import limits
from netgame.common.escaping import one_line
from netgame.common.files import absolute, relative_path, shown
from netgame.config.data import Data, TypeRule
from netgame.config.syntax import inline
from netgame.data.edges import MissingTies
from netgame.data.guess.files import Guess, guess_files
from netgame.data.read import read_networks
from netgame.errors import InputError, counted, listing
from netgame.estimation.variance import ENOUGH_CLUSTERS
from netgame.model.terms.covariates import LogSize
from netgame.notices import Notice
from netgame.runtime.resources import using
from netgame.store.directory import check_writable

_EXAMPLE = (
    "configs/**/*.yaml",
    "data/village/*.parquet",
    "data/hamlet/*.parquet",
    "data/town/*.csv",
    "data/school/*.csv",
    "project/Makefile",
    "project/*.yaml",
    "project/*.tex",
    "project/data/*.csv",
)
_REREAD_LINKS = 100_000


@dataclass(frozen=True)
class Written:
    """A config, what was guessed for it, and what the user should check."""

    path: Path
    remarks: list[str]
    warnings: list[Notice]


def write_example(directory: Path) -> Path:
    """The wheel carries the example; a checkout has it at its root."""
    packaged = Path(str(resources.files("netgame"))) / "example"
    root = packaged if packaged.is_dir() else packaged.parents[1]
    paths = [path for pattern in _EXAMPLE for path in sorted(root.glob(pattern))]
    _write(directory, {path.relative_to(root).as_posix(): path.read_bytes() for path in paths})
    return directory / "configs/village.yaml"


def _write(directory: Path, files: dict[str, bytes]) -> None:
    check_writable(absolute(directory), "init")
    if taken := [
        name
        for name, content in files.items()
        if (directory / name).exists() and (directory / name).read_bytes() != content
    ]:
        raise InputError(f"{shown(directory / taken[0])} already exists. Move it, or name another directory.")
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)


def write_config(directory: Path, nodes: Path, edges: Path) -> Written:
    """A config whose guesses are checked by reading the files with it."""
    with using(None):
        guess = guess_files(absolute(nodes), absolute(edges))
        model = choose_model(guess)
    warnings = [*guess.doubts, *_reading_warnings(guess, model)]
    if model.silent and not any(notice.code in ("possible_nonrespondents", "missing_ties") for notice in warnings):
        message = (
            f"{model.silent:,} people name no one, far more than name one person. If they were not asked, add a column "
            "that says who was, and name it under data.nodes.respondent."
        )
        warnings.append(Notice("possible_nonrespondents", message))
    paths = [relative_path(absolute(path), absolute(directory)) for path in (nodes, edges)]
    _write(directory, {"netgame.yaml": config_text(guess, model, *paths).encode()})
    return Written(directory / "netgame.yaml", guess.remarks + _remarks(guess, model), warnings)


def _reading_warnings(guess: Guess, model: ProposedModel) -> list[Notice]:
    """What `estimate` will say of the files. Large ones are not read again, and the first reading's warnings stand."""
    notices = guess.notices
    if len(guess.ties.keys) <= _REREAD_LINKS:
        rules = {trait.name: TypeRule(**trait.rule) for trait in model.traits if trait.form != "place"}
        try:
            notices = read_networks(Data.model_validate(guess.data | {"missing": model.missing}), rules).notices
        except InputError as error:  # The layout is right, and only the user can settle the rest.
            code = "missing_ties" if isinstance(error, MissingTies) else "possible_misreading"
            return [Notice(code, f"`estimate` will stop until this is settled. {error}")]
    return [notice for notice in notices if notice.code not in ("symmetric_edges", "one_way_edges")]


def _remarks(guess: Guess, model: ProposedModel) -> list[str]:
    links = len(guess.ties.keys)
    links //= 2 if guess.mutual and guess.ties.returned else 1
    remarks = [f"That gives {counted(guess.ties.people, 'person', 'people')} and {counted(links, 'link')}."]
    if model.cap:
        remarks.append(f"Many name {model.cap} people and nobody more, so the survey seems to have had that cap.")
    remarks += [f"Covariate {trait.name}: {trait.remark}." for trait in model.traits]
    if not model.predicts:
        remarks.append(
            "No column clearly says who is linked to whom." if model.traits else "No column suits as a covariate."
        )
    by_reason = defaultdict(list)
    for name, reason in model.left_out.items():
        by_reason[reason].append(name)
    remarks += [f"Not used: {listing(names, len(names))} ({reason})." for reason, names in by_reason.items()]
    return remarks


# The config that `init` writes, with a comment on each choice.

_MOST_INTERCEPTS = 100
_OTHER_COEFFICIENTS = 7  # Of the recommended model.
_SMALL_NETWORK = 100  # People.
_COMMENTED_COLUMNS = 30


def config_text(guess: Guess, model: ProposedModel, nodes: str, edges: str) -> str:
    """The text of the config, with a comment on each choice. `nodes` and `edges` are the paths that it gives."""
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
    if "across_groups" in data:
        lines.append("  across_groups: drop  # links between two networks: error | drop")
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
    if model.sizes.max() > limits.INDIVIDUALS:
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


def _can_cluster(model: ProposedModel) -> bool:
    """Whether there are networks enough to cluster by.

    With fewer than coefficients, the covariance would be singular.
    """
    return len(model.sizes) >= max(ENOUGH_CLUSTERS, 1 + len(model.terms) + _OTHER_COEFFICIENTS)


def _covariates_variance(model: ProposedModel) -> str:
    """The line that sets the standard errors of the column of covariates."""
    if _can_cluster(model):
        return "    estimate: {}  # clustered by network, as set below"
    kind = "dyadic_corrected" if model.sizes.sum() <= _SMALL_NETWORK else "dyadic"
    return f"    estimate: {{variance: {kind}}}  # allows for returned links, and for people who are very sociable"


def _specification_lines(guess: Guess, model: ProposedModel) -> list[str]:
    lines = [
        "# Each is a column of the table.",
        "specifications:",
        "  covariates:",
        _covariates_variance(model),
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


def _pooling_lines(model: ProposedModel) -> list[str]:
    if len(model.sizes) == 1:
        return []
    intercepts = "network_intercepts: true  # networks differ in density; costs one coefficient each"
    lines = ["estimate:", f"  {intercepts}" if len(model.sizes) <= _MOST_INTERCEPTS else f"  # {intercepts}"]
    if LogSize.keyword in model.terms:
        lines[1] = (
            "  # network_intercepts: true  # in place of log_size, if networks of one size differ much in density"
        )
    if _can_cluster(model):
        lines.append("  variance: network  # allows for networks whose tastes differ")
    return lines
