"""What goes with what. `python -m scripts.options` writes this table into the manual."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from netgame.common import limits
from netgame.config import syntax
from netgame.estimation.options.choice import Options, config_key
from netgame.model.terms.covariates import LogSize, Share
from netgame.model.terms.spillovers import CyclicSupport, OutwardSupport, Reciprocity, is_plain_own_degree
from netgame.simulation.dependence import has_similarity, kinds

# The kinds of fit that the table of options tells apart. Each can say in words what it is.


@dataclass(frozen=True)
class Case:
    words: str
    holds: Callable[[Options], object]

    def __and__(self, other: "Case") -> "Case":
        words = f"{self.words.replace(' and ', ', ')} and {other.words}"
        return Case(words, lambda options: self.holds(options) and other.holds(options))


def setting(key: str, *values: str) -> Case:
    words = " or ".join(f"'{key}: {value}'" for value in values)
    return Case(words, lambda options: options[key] in values)


def other_than(key: str, value: str) -> Case:
    return Case(f"no '{key}: {value}'", lambda options: options[key] != value)


def _estimated(options: Options) -> list:
    return [term for term in options.nonseparable if term.name not in options["fixed"]]


def _scaled_spillovers(options: Options) -> list:
    """Those whose statistic depends on the number of people."""
    return [term for term in options.spillovers if not isinstance(term, Reciprocity)]


def _of_the_make_up(options: Options) -> list:
    """The terms to estimate that only a comparison of networks can measure."""
    return [term for term in options.terms if isinstance(term, LogSize | Share) and term.name not in options["fixed"]]


def _without_the_make_up(options: Options) -> Options:
    return options.omitting(*(term.name for term in _of_the_make_up(options)))


DIRECTED = Case("directed links", lambda options: options.facts.directed)
UNDIRECTED = Case("undirected links", lambda options: not options.facts.directed)
ONE_NETWORK = Case("one network", lambda options: options.facts.networks == 1)
INDIVIDUALS = Case("a type for each person", lambda options: options.is_individual)
OVER_THE_TYPES = Case(f"over {limits.TYPES} people", lambda options: options.facts.people > limits.TYPES)
OVER_THE_PEOPLE = Case(f"over {limits.INDIVIDUALS:,} people", lambda options: options.facts.people > limits.INDIVIDUALS)

JOINED = Case("'dependence' or 'max_links'", lambda options: options["dependence"] or options["max_links"])
SIMILARITY_OR_SOCIABILITY = Case(
    "positions, circles or sociability",
    lambda options: has_similarity(options["dependence"]) or "sociability" in options["dependence"],
)
NO_CIRCLES = Case("neither positions nor circles", lambda options: not has_similarity(options["dependence"]))
CIRCLES = Case("circles", lambda options: any(kinds()[name].joins_groups for name in options["dependence"]))
TWO_KINDS_OF_SIMILARITY = Case(
    "both positions and circles",
    lambda options: sum(kinds()[name].is_similarity for name in set(options["dependence"])) > 1,
)
OVER_THE_DRAWN = Case(
    f"over {limits.DRAWN_PEOPLE:,} people", lambda options: options.facts.people > limits.DRAWN_PEOPLE
)
EFFECTS = Case("'dependence: effects'", lambda options: "effects" in options["dependence"])
ONE_WAY_KIND = Case(
    "a kind that needs a direction", lambda options: any(not kinds()[name].undirected for name in options["dependence"])
)
TWO_KINDS_OF_PEOPLE = Case(
    "two kinds of unequal people, such as sociability and trait",
    lambda options: sum(kinds()[name].is_about_people for name in set(options["dependence"])) > 1,
)

SPILLOVER = Case("a spillover", lambda options: options.spillovers)
NO_SPILLOVER = Case("no spillover", lambda options: not options.spillovers)
NOTHING_SCALED = Case("no spillover but reciprocity", lambda options: not _scaled_spillovers(options))
NOTHING_SCALED_BY_LINKS = Case(
    "no separable spillover but reciprocity", lambda options: not any(t.separable for t in _scaled_spillovers(options))
)
NONSEPARABLE = Case("a nonseparable term", lambda options: options.nonseparable)
SEPARABLE = Case("no nonseparable term", lambda options: not options.nonseparable)
NONE_ESTIMATED = Case("no nonseparable term to estimate", lambda options: not _estimated(options))
NO_OUTWARD_SUPPORT = Case(
    "no outward_support to estimate",
    lambda options: not any(isinstance(t, OutwardSupport) for t in _estimated(options)),
)
OWN_DEGREE = Case("own_degree", lambda options: any(map(is_plain_own_degree, options.terms)))
CYCLIC_SUPPORT = Case("cyclic_support", lambda options: any(isinstance(term, CyclicSupport) for term in options.terms))
LOG_SIZE = Case("log_size", lambda options: any(isinstance(term, LogSize) for term in _of_the_make_up(options)))
MAKE_UP_TERM = Case("log_size or share()", _of_the_make_up)
FIXED_CONSTANT = Case("a fixed constant", lambda options: "constant" in options["fixed"] and options.facts.networks > 1)
NOTHING_OMITTED = Case("none of those terms", lambda options: options["omit"] and options.terms == options.listed)

SIMULATED = Case("simulated moments", lambda options: options["method"] == "simulated")
SMOOTH = Case("a method other than simulated", lambda options: options["method"] != "simulated")
APPROXIMATE = Case("the logit approximation", lambda options: options["method"] == "logit" and options.nonseparable)
PAIR_MOMENTS = Case("pair moments", lambda options: options["moments"] != "links" and _estimated(options))
NOTHING_DRAWN = Case(
    "nothing to simulate", lambda options: not (options["probabilities"] == "finite" and options.nonseparable)
)


Repair = Mapping[str, Any] | Callable[[Options], Options]


class Default(NamedTuple):
    key: str
    value: str
    case: Case


@dataclass(frozen=True)
class Rule:
    """A row of the table of options.

    It applies where `key` has one of these `values` (or, if there are none, any at all) and `case` holds.
    """

    key: str
    values: tuple[Any, ...]
    case: Case

    def applies(self, options: Options) -> bool:
        value = options[self.key]
        return bool((value in self.values if self.values else value) and self.case.holds(options))


@dataclass(frozen=True)
class Refusal(Rule):
    """A rule that forbids a combination, with the reason.

    `instead` is the change that ends the refusal. A value of None leaves a key to its default.
    """

    reason: str
    instead: Repair
    binds_games: bool = False  # Whether such a game cannot even be drawn.

    def sentence(self, options: Options) -> str:
        given = f"{config_key(self.key)}: {syntax.inline(options[self.key])}"
        return f"'{given}' cannot go with {self.case.words}: {self.reason}."


def _without_spillovers(options: Options) -> Options:
    return options.omitting(*(term.name for term in options.spillovers))


def _with_positions(options: Options) -> Options:
    others = [name for name in options["dependence"] if not kinds()[name].is_similarity]
    return options.changed({"dependence": [*others, "positions"]})


def _positions_for_support(options: Options) -> Options:
    return _without_spillovers(options).changed({"dependence": ["sociability", "positions"], "method": None})


def _without_cycles(options: Options) -> Options:
    return options.omitting(*(term.name for term in options.terms if isinstance(term, CyclicSupport)))


def _with_sociability(options: Options) -> Options:
    others = [name for name in options["dependence"] if not kinds()[name].is_about_people]
    return options.changed({"dependence": [*others, "sociability"]})


def _without_constant_fixed(options: Options) -> Options:
    return options.changed({"fixed": {name: value for name, value in options["fixed"].items() if name != "constant"}})


ANY = ()

# In order: each may rest on those before it.
DEFAULTS = (
    Default("method", "simulated", JOINED),
    Default("method", "simulated", setting("moments", "direction")),
    Default("moments", "direction", SIMILARITY_OR_SOCIABILITY & DIRECTED),
    Default("moments", "pairs", SIMULATED),
    Default("response", "local", SIMULATED),
)

REFUSALS = (
    Refusal("dependence", ANY, TWO_KINDS_OF_PEOPLE, "each says how people differ", _with_sociability, binds_games=True),
    Refusal(
        "dependence", ANY, TWO_KINDS_OF_SIMILARITY, "they compete for one variance", _with_positions, binds_games=True
    ),
    Refusal(
        "dependence",
        ANY,
        CIRCLES & OVER_THE_PEOPLE,
        "they need a table of all the circles",
        _with_positions,
        binds_games=True,
    ),
    Refusal(
        "dependence",
        ANY,
        UNDIRECTED & ONE_WAY_KIND,
        "it is for directed networks, and only sociability, positions and circles are not",
        {"dependence": ["sociability", "positions"]},
        binds_games=True,
    ),
    Refusal(
        "max_links",
        ANY,
        UNDIRECTED,
        "a link does not show each end's own options",
        {"max_links": None},
        binds_games=True,
    ),
    Refusal("moments", ("direction",), UNDIRECTED, "they have no direction", {"moments": None}),
    Refusal(
        "method",
        ("simulated",),
        OVER_THE_DRAWN,
        "that is the limit",
        {"method": "iv", "variance": "dyadic", "moments": "centred_pairs", "dependence": None, "max_links": None},
        binds_games=True,
    ),
    Refusal("method", ("gmm", "iv", "logit"), JOINED, "only 'method: simulated' fits them", {"method": None}),
    Refusal(
        "method",
        ("gmm", "iv", "logit"),
        setting("moments", "direction"),
        "only 'method: simulated' has that statistic",
        {"method": None},
    ),
    Refusal("method", ("iv",), UNDIRECTED, "there is no first step whose noise it could keep out", {"method": None}),
    Refusal("method", ("logit",), UNDIRECTED, "the approximation is for directed networks", {"method": None}),
    Refusal(
        "method",
        ("simulated",),
        UNDIRECTED & SPILLOVER,
        "a link hides who proposed it, and so the beliefs that a spillover needs",
        _positions_for_support,
        binds_games=True,
    ),
    Refusal(
        "method",
        ("simulated",),
        CYCLIC_SUPPORT,
        "it has no statistic for that term",
        _without_cycles,
        binds_games=True,
    ),
    Refusal(
        "networks",
        ("pooled", "separate"),
        ONE_NETWORK & MAKE_UP_TERM,
        "they compare several networks",
        _without_the_make_up,
    ),
    Refusal("networks", ("separate",), MAKE_UP_TERM, "they compare several networks", _without_the_make_up),
    Refusal(
        "network_intercepts",
        (True,),
        LOG_SIZE,
        "each network's constant takes up its size",
        {"network_intercepts": None},
    ),
    Refusal("dependence", ANY, EFFECTS & OWN_DEGREE, "both widen the out-degrees", _with_sociability),
    Refusal("moments", ("links",), SIMULATED, "they match pair statistics too", {"moments": None}),
    Refusal("response", ("global",), SIMULATED, "they draw local best responses", {"response": None}),
    Refusal("probabilities", ("limit",), SIMULATED, "they draw the finite game", {"probabilities": None}),
    Refusal("instrument", ("limit",), SIMULATED, "they draw the finite game", {"instrument": None}),
    Refusal("bias_correction", (True,), SIMULATED, "it corrects link moments", {"bias_correction": None}),
    Refusal("allow_unidentified", (True,), SIMULATED, "their search needs a root", {"allow_unidentified": None}),
    Refusal(
        "instrument", ("finite",), other_than("probabilities", "finite"), "it is made from those", {"instrument": None}
    ),
    Refusal(
        "instrument", ("finite",), setting("method", "iv"), "its instruments are the covariates'", {"instrument": None}
    ),
    Refusal(
        "moments", ("pairs", "centred_pairs"), setting("method", "logit"), "it has its own moments", {"method": None}
    ),
    Refusal("probabilities", ("finite",), setting("method", "logit"), "it has its own", {"probabilities": None}),
    Refusal(
        "method",
        ("gmm",),
        UNDIRECTED & INDIVIDUALS & NONSEPARABLE,
        "its pair moments must be centred on the mean of a type, and link moments barely identify it",
        _positions_for_support,
    ),
    Refusal(
        "first_step",
        ("frequency", "series"),
        DIRECTED & INDIVIDUALS & SPILLOVER,
        "it works on a table of types",
        {"first_step": "linear"},
    ),
    Refusal(
        "moments",
        ("centred_pairs",),
        INDIVIDUALS & NONSEPARABLE & SMOOTH,
        "there is no type's mean to centre on",
        {"moments": "pairs"},
    ),
    Refusal(
        "method",
        ("logit",),
        INDIVIDUALS & NONSEPARABLE,
        "the approximation works on a table of types",
        {"method": "iv", "moments": "pairs"},
    ),
    Refusal(
        "probabilities",
        ("finite",),
        INDIVIDUALS & NONSEPARABLE & SMOOTH & OVER_THE_TYPES,
        "that is the limit",
        {"probabilities": None},
    ),
    Refusal("variance", ("network",), ONE_NETWORK, "name the networks under 'data.group'", {"variance": None}),
    Refusal("variance", ("network",), setting("networks", "separate"), "it needs them pooled", {"variance": None}),
    Refusal(
        "network_intercepts",
        (True,),
        setting("networks", "separate"),
        "it needs them pooled",
        {"network_intercepts": None},
    ),
    Refusal("network_intercepts", (True,), FIXED_CONSTANT, "there is no common constant", _without_constant_fixed),
)

_FIRST_STEPS = ("frequency", "series", "linear")

# Keys that have no effect.
UNUSED = (
    Rule("first_step", _FIRST_STEPS, UNDIRECTED),
    Rule("first_step", _FIRST_STEPS, NO_SPILLOVER),
    Rule("method", ("iv",), NO_SPILLOVER),
    Rule("method", ("logit",), SEPARABLE),
    Rule("moments", ("pairs", "centred_pairs"), NONE_ESTIMATED & SMOOTH),
    Rule("moments", ("pairs",), NO_OUTWARD_SUPPORT & SIMULATED),
    Rule("moments", ("direction",), NO_OUTWARD_SUPPORT & JOINED),
    Rule("moments", ("centred_pairs",), SIMULATED),
    *(
        Rule(key, values, case)
        for key in ("probabilities", "instrument")
        for values, case in (
            (ANY, SIMULATED),
            (ANY, APPROXIMATE),
            (("finite",), SEPARABLE),
            (("limit",), NOTHING_SCALED),
        )
    ),
    Rule("instrument", ("limit",), setting("method", "iv") & PAIR_MOMENTS & NOTHING_SCALED_BY_LINKS),
    Rule("variance", ("independent", "sender", "dyadic", "dyadic_corrected"), SIMULATED),
    Rule("variance", ("independent", "dyadic", "dyadic_corrected"), APPROXIMATE),
    Rule("variance", ("independent",), PAIR_MOMENTS),
    Rule("draws", ANY, SMOOTH & NOTHING_DRAWN),
    Rule("response", ANY, SMOOTH & NOTHING_DRAWN),
    Rule("response", ANY, SIMULATED),
    Rule("iterations", ANY, SIMULATED),
    Rule("bias_correction", (True,), UNDIRECTED),
    Rule("bias_correction", (True,), NO_SPILLOVER),
    Rule("bias_correction", (True,), APPROXIMATE),
    Rule("networks", ("separate",), ONE_NETWORK),
    Rule("network_intercepts", (True,), ONE_NETWORK),
    Rule("omit", ANY, NOTHING_OMITTED),
    Rule("circle_size", ANY, NO_CIRCLES),
)
