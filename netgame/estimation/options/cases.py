"""The kinds of fit that the table of options tells apart. Each can say in words what it is."""

from collections.abc import Callable
from dataclasses import dataclass

from netgame.common import limits
from netgame.estimation.options.choice import Options
from netgame.model.terms.nonseparable import CyclicSupport, OutwardSupport, is_plain_own_degree
from netgame.model.terms.separable import Reciprocity
from netgame.simulation.dependence import kinds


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


DIRECTED = Case("directed links", lambda options: options.facts.directed)
UNDIRECTED = Case("undirected links", lambda options: not options.facts.directed)
ONE_NETWORK = Case("one network", lambda options: options.facts.networks == 1)
INDIVIDUALS = Case("a type for each person", lambda options: options.is_individual)
OVER_THE_TYPES = Case(f"over {limits.TYPES} people", lambda options: options.facts.people > limits.TYPES)
OVER_THE_PEOPLE = Case(f"over {limits.INDIVIDUALS:,} people", lambda options: options.facts.people > limits.INDIVIDUALS)

JOINED = Case("'dependence' or 'max_links'", lambda options: options["dependence"] or options["max_links"])
CIRCLES_OR_SOCIABILITY = Case(
    "circles or sociability", lambda options: {"circles", "sociability"} & set(options["dependence"])
)
NO_CIRCLES = Case("no circles", lambda options: "circles" not in options["dependence"])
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
FIXED_CONSTANT = Case("a fixed constant", lambda options: "constant" in options["fixed"] and options.facts.networks > 1)
NOTHING_OMITTED = Case("none of those terms", lambda options: options["omit"] and options.terms == options.listed)

SIMULATED = Case("simulated moments", lambda options: options["method"] == "simulated")
SMOOTH = Case("a method other than simulated", lambda options: options["method"] != "simulated")
APPROXIMATE = Case("the logit approximation", lambda options: options["method"] == "logit" and options.nonseparable)
PAIR_MOMENTS = Case("pair moments", lambda options: options["moments"] != "links" and _estimated(options))
NOTHING_DRAWN = Case(
    "nothing to simulate", lambda options: not (options["probabilities"] == "finite" and options.nonseparable)
)
