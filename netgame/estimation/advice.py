"""What a fit's warnings may advise. The table of options completes each piece into settings that work.

Advice moves one way, toward the recommended model or toward fewer terms, so following it cannot go in a circle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from netgame.errors import listing
from netgame.estimation.options import rules
from netgame.estimation.options.choice import Choice
from netgame.model.terms.nonseparable import OutwardSupport, is_friends_in_common
from netgame.notices import Advice, Notice
from netgame.simulation.dependence import kinds

_MANY_ITERATIONS = 1_000


@dataclass(frozen=True, eq=False)
class Revision(Advice):
    """Advice that is more than a few settings. Where it does not apply, `revise` changes nothing."""

    revise: Callable[[Choice], Choice] | None = None


def followed(advice: Advice, choice: Choice) -> Choice | None:
    """The working choice that this advice leads to. None if it is in force already, or cannot be had."""
    revised = choice
    if isinstance(advice, Revision) and advice.revise:
        revised = advice.revise(choice)
    wanted = rules.with_defaults(revised.changed(advice.settings))
    result = rules.mended(wanted)
    asked = [key for key in {*choice.given, *wanted.given} if wanted[key] != choice[key]]
    is_new = asked or wanted.terms != choice.terms
    is_had = all(result[key] == wanted[key] for key in asked if key != "omit")
    return result if is_new and is_had else None


def first_followed(notice: Notice, choice: Choice) -> tuple[Advice, Choice] | None:
    """The first of a warning's pieces of advice that can be followed, and where it leads."""
    for advice in notice.advice:
        if (result := followed(advice, choice)) is not None:
            return advice, result
    return None


def is_recommended(choice: Choice) -> bool:
    has_kinds = set(_recommended_kinds(choice)) <= set(choice["dependence"])
    return has_kinds and choice["moments"] == ("direction" if choice.facts.directed else "pairs")


def _recommended_kinds(choice: Choice) -> list[str]:
    return ["pair", "sociability", "circles"] if choice.facts.directed else ["sociability", "circles"]


def _recommended(choice: Choice) -> Choice:
    if is_recommended(choice):
        return choice
    wanted = _recommended_kinds(choice)
    others = [name for name in choice["dependence"] if name not in wanted and not kinds()[name].is_about_people]
    if any(isinstance(term, OutwardSupport) for term in choice.terms):
        choice = choice.adding("own_degree")
        choice = choice.changed({"moments": "direction"})
    else:
        choice = choice.changed({"moments": None})
    start = None if choice["start"] == "truth" else choice.given.get("start")
    return choice.changed({"dependence": wanted + others, "method": "simulated", "start": start})


def _fewer_spillovers(choice: Choice) -> Choice:
    """Without the last separable one or, failing that, the last of the others. `own_degree` goes last of all."""
    estimated = [term for term in choice.spillovers if term.name not in choice["fixed"]]
    in_order = sorted(estimated, key=lambda term: (term.separable, is_friends_in_common(term)))
    return choice.omitting(*(term.name for term in in_order[-1:]))


def _by_pair_moments(choice: Choice) -> Choice:
    if choice["moments"] != "links":
        return choice
    moments = "pairs" if choice.is_individual or not choice.facts.directed else "centred_pairs"
    return choice.changed({"moments": moments} | ({"method": "iv"} if choice["method"] == "logit" else {}))


def _with_own_degree(choice: Choice) -> Choice:
    has_it = choice.adding("own_degree").terms == choice.terms
    return choice if has_it or "effects" in choice["dependence"] else _by_pair_moments(choice.adding("own_degree"))


def _more_iterations(choice: Choice) -> Choice:
    return choice.changed({"iterations": max(choice["iterations"], _MANY_ITERATIONS)})


def _by_instruments(choice: Choice) -> Choice:
    return choice if choice["method"] == "simulated" else choice.changed({"method": "iv"})


def _with_robust_errors(choice: Choice) -> Choice:
    return choice if choice["variance"] in ("network", "dyadic_corrected") else choice.changed({"variance": "dyadic"})


def _with_linear_first_step(choice: Choice) -> Choice:
    return choice if choice.is_individual else choice.changed({"first_step": "linear"})


def _omitting(names: tuple[str, ...], choice: Choice) -> Choice:
    return choice.omitting(*(term.name for term in choice.terms[1:] if term.name in names))


def without(*names: str) -> Advice:
    return Revision(f"Leave out {listing(names)}.", revise=partial(_omitting, names))


RECOMMENDED_MODEL = Revision(
    "Fit the recommended model, in which 'model.dependence' has sociability and circles.", revise=_recommended
)
FEWER_SPILLOVERS = Revision("Leave out a spillover.", revise=_fewer_spillovers)
PAIR_MOMENTS = Revision("Use pair moments, which look at the clustering itself.", revise=_by_pair_moments)
OWN_DEGREE = Revision("Add 'own_degree'.", revise=_with_own_degree)
MORE_ITERATIONS = Revision("Raise 'estimate.iterations'.", revise=_more_iterations)
INSTRUMENTS = Revision("Set 'method: iv'.", revise=_by_instruments)
DYADIC_ERRORS = Revision("Set 'variance: dyadic'.", revise=_with_robust_errors)
LINEAR_FIRST_STEP = Revision("Set 'first_step: linear'.", revise=_with_linear_first_step)
CORRECTED_ERRORS = Advice("Set 'variance: dyadic_corrected'.", {"variance": "dyadic_corrected"})
NETWORK_ERRORS = Advice("Set 'variance: network'.", {"variance": "network"})
SEPARATE_NETWORKS = Advice("Fit each one with 'networks: separate'.", {"networks": "separate"})
BIAS_CORRECTION = Advice("Set 'bias_correction: true'.", {"bias_correction": True})
POPULATION_PROBABILITIES = Advice("Set 'probabilities: population'.", {"probabilities": "population"})
LOCAL_RESPONSE = Advice("Set 'estimate.response: local'.", {"response": "local"})
AFTER_NO_MATCH = (RECOMMENDED_MODEL, FEWER_SPILLOVERS)
