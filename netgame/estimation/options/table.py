"""What goes with what. `python -m scripts.options` writes this table into the manual."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from netgame.config import syntax
from netgame.estimation.options import cases as when
from netgame.estimation.options.cases import Case, other_than, setting
from netgame.estimation.options.choice import Options, config_key
from netgame.model.terms.nonseparable import CyclicSupport
from netgame.simulation.dependence import kinds

Repair = Mapping[str, Any] | Callable[[Options], Options]


class Default(NamedTuple):
    key: str
    value: str
    case: Case


@dataclass(frozen=True)
class Rule:
    """It applies where `key` has one of these `values` (or, if there are none, any at all) and `case` holds."""

    key: str
    values: tuple[Any, ...]
    case: Case

    def applies(self, options: Options) -> bool:
        value = options[self.key]
        return bool((value in self.values if self.values else value) and self.case.holds(options))


@dataclass(frozen=True)
class Refusal(Rule):
    """`instead` is the change that ends the refusal. A value of None leaves a key to its default."""

    reason: str
    instead: Repair
    binds_games: bool = False  # Whether such a game cannot even be drawn.

    def sentence(self, options: Options) -> str:
        given = f"{config_key(self.key)}: {syntax.inline(options[self.key])}"
        return f"'{given}' cannot go with {self.case.words}: {self.reason}."


def _without_spillovers(options: Options) -> Options:
    return options.omitting(*(term.name for term in options.spillovers))


def _circles_for_support(options: Options) -> Options:
    return _without_spillovers(options).changed({"dependence": ["sociability", "circles"], "method": None})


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
    Default("method", "simulated", when.JOINED),
    Default("method", "simulated", setting("moments", "direction")),
    Default("moments", "direction", when.CIRCLES_OR_SOCIABILITY & when.DIRECTED),
    Default("moments", "pairs", when.SIMULATED),
    Default("response", "local", when.SIMULATED),
)

REFUSALS = (
    Refusal(
        "dependence", ANY, when.TWO_KINDS_OF_PEOPLE, "each says how people differ", _with_sociability, binds_games=True
    ),
    Refusal(
        "dependence",
        ANY,
        when.UNDIRECTED & when.ONE_WAY_KIND,
        "it is for directed networks, and only sociability and circles are not",
        {"dependence": ["sociability", "circles"]},
        binds_games=True,
    ),
    Refusal(
        "max_links",
        ANY,
        when.UNDIRECTED,
        "a link does not show each end's own options",
        {"max_links": None},
        binds_games=True,
    ),
    Refusal("moments", ("direction",), when.UNDIRECTED, "they have no direction", {"moments": None}),
    Refusal(
        "method",
        ("simulated",),
        when.OVER_THE_PEOPLE,
        "that is the limit",
        {"method": "iv", "variance": "dyadic", "moments": "centred_pairs", "dependence": None, "max_links": None},
        binds_games=True,
    ),
    Refusal("method", ("gmm", "iv", "logit"), when.JOINED, "only 'method: simulated' fits them", {"method": None}),
    Refusal(
        "method",
        ("gmm", "iv", "logit"),
        setting("moments", "direction"),
        "only 'method: simulated' has that statistic",
        {"method": None},
    ),
    Refusal(
        "method", ("iv",), when.UNDIRECTED, "there is no first step whose noise it could keep out", {"method": None}
    ),
    Refusal("method", ("logit",), when.UNDIRECTED, "the approximation is for directed networks", {"method": None}),
    Refusal(
        "method",
        ("simulated",),
        when.UNDIRECTED & when.SPILLOVER,
        "a link hides who proposed it, and so the beliefs that a spillover needs",
        _circles_for_support,
        binds_games=True,
    ),
    Refusal(
        "method",
        ("simulated",),
        when.CYCLIC_SUPPORT,
        "it has no statistic for that term",
        _without_cycles,
        binds_games=True,
    ),
    Refusal("dependence", ANY, when.EFFECTS & when.OWN_DEGREE, "both widen the out-degrees", _with_sociability),
    Refusal("moments", ("links",), when.SIMULATED, "they match pair statistics too", {"moments": None}),
    Refusal("response", ("global",), when.SIMULATED, "they draw local best responses", {"response": None}),
    Refusal("probabilities", ("limit",), when.SIMULATED, "they draw the finite game", {"probabilities": None}),
    Refusal("instrument", ("limit",), when.SIMULATED, "they draw the finite game", {"instrument": None}),
    Refusal("bias_correction", (True,), when.SIMULATED, "it corrects link moments", {"bias_correction": None}),
    Refusal("allow_unidentified", (True,), when.SIMULATED, "their search needs a root", {"allow_unidentified": None}),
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
        when.UNDIRECTED & when.INDIVIDUALS & when.NONSEPARABLE,
        "its pair moments must be centred on the mean of a type, and link moments barely identify it",
        _circles_for_support,
    ),
    Refusal(
        "first_step",
        ("frequency", "series"),
        when.DIRECTED & when.INDIVIDUALS & when.SPILLOVER,
        "it works on a table of types",
        {"first_step": "linear"},
    ),
    Refusal(
        "moments",
        ("centred_pairs",),
        when.INDIVIDUALS & when.NONSEPARABLE & when.SMOOTH,
        "there is no type's mean to centre on",
        {"moments": "pairs"},
    ),
    Refusal(
        "method",
        ("logit",),
        when.INDIVIDUALS & when.NONSEPARABLE,
        "the approximation works on a table of types",
        {"method": "iv", "moments": "pairs"},
    ),
    Refusal(
        "probabilities",
        ("finite",),
        when.INDIVIDUALS & when.NONSEPARABLE & when.SMOOTH & when.OVER_THE_TYPES,
        "that is the limit",
        {"probabilities": None},
    ),
    Refusal("variance", ("network",), when.ONE_NETWORK, "name the networks under 'data.group'", {"variance": None}),
    Refusal("variance", ("network",), setting("networks", "separate"), "it needs them pooled", {"variance": None}),
    Refusal(
        "network_intercepts",
        (True,),
        setting("networks", "separate"),
        "it needs them pooled",
        {"network_intercepts": None},
    ),
    Refusal("network_intercepts", (True,), when.FIXED_CONSTANT, "there is no common constant", _without_constant_fixed),
)

_FIRST_STEPS = ("frequency", "series", "linear")

# Keys that have no effect.
UNUSED = (
    Rule("first_step", _FIRST_STEPS, when.UNDIRECTED),
    Rule("first_step", _FIRST_STEPS, when.NO_SPILLOVER),
    Rule("method", ("iv",), when.NO_SPILLOVER),
    Rule("method", ("logit",), when.SEPARABLE),
    Rule("moments", ("pairs", "centred_pairs"), when.NONE_ESTIMATED & when.SMOOTH),
    Rule("moments", ("pairs",), when.NO_OUTWARD_SUPPORT & when.SIMULATED),
    Rule("moments", ("direction",), when.NO_OUTWARD_SUPPORT & when.JOINED),
    Rule("moments", ("centred_pairs",), when.SIMULATED),
    *(
        Rule(key, values, case)
        for key in ("probabilities", "instrument")
        for values, case in (
            (ANY, when.SIMULATED),
            (ANY, when.APPROXIMATE),
            (("finite",), when.SEPARABLE),
            (("limit",), when.NOTHING_SCALED),
        )
    ),
    Rule("instrument", ("limit",), setting("method", "iv") & when.PAIR_MOMENTS & when.NOTHING_SCALED_BY_LINKS),
    Rule("variance", ("independent", "sender", "dyadic", "dyadic_corrected"), when.SIMULATED),
    Rule("variance", ("independent", "dyadic", "dyadic_corrected"), when.APPROXIMATE),
    Rule("variance", ("independent",), when.PAIR_MOMENTS),
    Rule("draws", ANY, when.SMOOTH & when.NOTHING_DRAWN),
    Rule("response", ANY, when.SMOOTH & when.NOTHING_DRAWN),
    Rule("response", ANY, when.SIMULATED),
    Rule("iterations", ANY, when.SIMULATED),
    Rule("bias_correction", (True,), when.UNDIRECTED),
    Rule("bias_correction", (True,), when.NO_SPILLOVER),
    Rule("bias_correction", (True,), when.APPROXIMATE),
    Rule("networks", ("separate",), when.ONE_NETWORK),
    Rule("network_intercepts", (True,), when.ONE_NETWORK),
    Rule("omit", ANY, when.NOTHING_OMITTED),
    Rule("circle_size", ANY, when.NO_CIRCLES),
)
