"""The kinds of fit that the table of options tells apart. Each can say in words what it is."""

from collections.abc import Callable
from dataclasses import dataclass

from netgame.common import limits
from netgame.estimation.options.choice import Choice
from netgame.model.terms.nonseparable import CyclicSupport, OutwardSupport, is_plain_own_degree
from netgame.model.terms.separable import Reciprocity
from netgame.simulation.dependence import kinds


@dataclass(frozen=True)
class Case:
    words: str
    holds: Callable[[Choice], object]

    def __and__(self, other: "Case") -> "Case":
        words = f"{self.words.replace(' and ', ', ')} and {other.words}"
        return Case(words, lambda choice: self.holds(choice) and other.holds(choice))


def setting(key: str, *values: str) -> Case:
    words = " or ".join(f"'{key}: {value}'" for value in values)
    return Case(words, lambda choice: choice[key] in values)


def other_than(key: str, value: str) -> Case:
    return Case(f"no '{key}: {value}'", lambda choice: choice[key] != value)


def _estimated(choice: Choice) -> list:
    return [term for term in choice.nonseparable if term.name not in choice["fixed"]]


def _scaled_spillovers(choice: Choice) -> list:
    """Those whose statistic depends on the number of people."""
    return [term for term in choice.spillovers if not isinstance(term, Reciprocity)]


DIRECTED = Case("directed links", lambda choice: choice.facts.directed)
UNDIRECTED = Case("undirected links", lambda choice: not choice.facts.directed)
ONE_NETWORK = Case("one network", lambda choice: choice.facts.networks == 1)
INDIVIDUALS = Case("a type for each person", lambda choice: choice.is_individual)
OVER_THE_TYPES = Case(f"over {limits.TYPES} people", lambda choice: choice.facts.people > limits.TYPES)
OVER_THE_PEOPLE = Case(f"over {limits.INDIVIDUALS:,} people", lambda choice: choice.facts.people > limits.INDIVIDUALS)

JOINED = Case("'dependence' or 'max_links'", lambda choice: choice["dependence"] or choice["max_links"])
CIRCLES_OR_SOCIABILITY = Case(
    "circles or sociability", lambda choice: {"circles", "sociability"} & set(choice["dependence"])
)
NO_CIRCLES = Case("no circles", lambda choice: "circles" not in choice["dependence"])
EFFECTS = Case("'dependence: effects'", lambda choice: "effects" in choice["dependence"])
ONE_WAY_KIND = Case(
    "a kind that needs a direction", lambda choice: any(not kinds()[name].undirected for name in choice["dependence"])
)
TWO_KINDS_OF_PEOPLE = Case(
    "two kinds of unequal people, such as sociability and trait",
    lambda choice: sum(kinds()[name].is_about_people for name in set(choice["dependence"])) > 1,
)

SPILLOVER = Case("a spillover", lambda choice: choice.spillovers)
NO_SPILLOVER = Case("no spillover", lambda choice: not choice.spillovers)
NOTHING_SCALED = Case("no spillover but reciprocity", lambda choice: not _scaled_spillovers(choice))
NOTHING_SCALED_BY_LINKS = Case(
    "no separable spillover but reciprocity", lambda choice: not any(t.separable for t in _scaled_spillovers(choice))
)
NONSEPARABLE = Case("a nonseparable term", lambda choice: choice.nonseparable)
SEPARABLE = Case("no nonseparable term", lambda choice: not choice.nonseparable)
NONE_ESTIMATED = Case("no nonseparable term to estimate", lambda choice: not _estimated(choice))
NO_OUTWARD_SUPPORT = Case(
    "no outward_support to estimate", lambda choice: not any(isinstance(t, OutwardSupport) for t in _estimated(choice))
)
OWN_DEGREE = Case("own_degree", lambda choice: any(map(is_plain_own_degree, choice.terms)))
CYCLIC_SUPPORT = Case("cyclic_support", lambda choice: any(isinstance(term, CyclicSupport) for term in choice.terms))
FIXED_CONSTANT = Case("a fixed constant", lambda choice: "constant" in choice["fixed"] and choice.facts.networks > 1)
NOTHING_OMITTED = Case("none of those terms", lambda choice: choice["omit"] and choice.terms == choice.listed)

SIMULATED = Case("simulated moments", lambda choice: choice["method"] == "simulated")
SMOOTH = Case("a method other than simulated", lambda choice: choice["method"] != "simulated")
APPROXIMATE = Case("the logit approximation", lambda choice: choice["method"] == "logit" and choice.nonseparable)
PAIR_MOMENTS = Case("pair moments", lambda choice: choice["moments"] != "links" and _estimated(choice))
NOTHING_DRAWN = Case(
    "nothing to simulate", lambda choice: not (choice["probabilities"] == "finite" and choice.nonseparable)
)
