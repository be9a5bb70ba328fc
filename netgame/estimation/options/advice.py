"""What a fit's warnings may advise. The table of options completes each piece into settings that work.

Advice moves one way, toward the recommended model or toward fewer terms, so following it cannot go in a circle.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from netgame.errors import listing
from netgame.estimation.options import rules
from netgame.estimation.options.choice import Options
from netgame.model.terms.spillovers import OutwardSupport, is_friends_in_common
from netgame.notices import Advice, Notice
from netgame.simulation.dependence import kinds

_MANY_ITERATIONS = 1_000


@dataclass(frozen=True, eq=False)
class Revision(Advice):
    """Advice that is more than a few settings. Where it does not apply, `revise` changes nothing."""

    revise: Callable[[Options], Options] | None = None
    omitted: tuple[str, ...] = ()  # The terms, if the advice is to leave some out.


def followed(advice: Advice, options: Options) -> Options | None:
    """The working options that this advice leads to. None if it is in force already, or cannot be had."""
    revised = options
    if isinstance(advice, Revision) and advice.revise:
        revised = advice.revise(options)
    wanted = rules.with_defaults(revised.changed(advice.settings))
    result = rules.mended(wanted)
    asked = [key for key in {*options.given, *wanted.given} if wanted[key] != options[key]]
    is_new = asked or wanted.terms != options.terms
    is_had = all(result[key] == wanted[key] for key in asked if key != "omit")
    return result if is_new and is_had else None


def first_followed(notice: Notice, options: Options) -> tuple[Advice, Options] | None:
    """The first of a warning's pieces of advice that can be followed, and where it leads."""
    for advice in notice.advice:
        if (result := followed(advice, options)) is not None:
            return advice, result
    return None


def is_recommended(options: Options) -> bool:
    has_kinds = set(_recommended_kinds(options)) <= set(options["dependence"])
    return has_kinds and options["moments"] == ("direction" if options.facts.directed else "pairs")


def _recommended_kinds(options: Options) -> list[str]:
    return ["pair", "sociability", "positions"] if options.facts.directed else ["sociability", "positions"]


def _recommended(options: Options) -> Options:
    if is_recommended(options):
        return options
    wanted = _recommended_kinds(options)
    others = [
        name
        for name in options["dependence"]
        if name not in wanted and not (kinds()[name].is_about_people or kinds()[name].is_similarity)
    ]
    if any(isinstance(term, OutwardSupport) for term in options.terms):
        options = options.adding("own_degree")
        options = options.changed({"moments": "direction"})
    else:
        options = options.changed({"moments": None})
    start = None if options["start"] == "truth" else options.given.get("start")
    return options.changed({"dependence": wanted + others, "method": "simulated", "start": start})


def _fewer_spillovers(options: Options) -> Options:
    """The options without their last separable spillover or, failing that, the last of the others.

    `own_degree` goes last of all.
    """
    estimated = [term for term in options.spillovers if term.name not in options["fixed"]]
    in_order = sorted(estimated, key=lambda term: (term.separable, is_friends_in_common(term)))
    return options.omitting(*(term.name for term in in_order[-1:]))


def _by_pair_moments(options: Options) -> Options:
    if options["moments"] != "links":
        return options
    moments = "pairs" if options.is_individual or not options.facts.directed else "centred_pairs"
    return options.changed({"moments": moments} | ({"method": "iv"} if options["method"] == "logit" else {}))


def _with_own_degree(options: Options) -> Options:
    has_it = options.adding("own_degree").terms == options.terms
    return options if has_it or "effects" in options["dependence"] else _by_pair_moments(options.adding("own_degree"))


def _more_iterations(options: Options) -> Options:
    return options.changed({"iterations": max(options["iterations"], _MANY_ITERATIONS)})


def _by_instruments(options: Options) -> Options:
    return options if options["method"] == "simulated" else options.changed({"method": "iv"})


def _with_robust_errors(options: Options) -> Options:
    return (
        options if options["variance"] in ("network", "dyadic_corrected") else options.changed({"variance": "dyadic"})
    )


def _with_linear_first_step(options: Options) -> Options:
    return options if options.is_individual else options.changed({"first_step": "linear"})


def _omitting(names: tuple[str, ...], options: Options) -> Options:
    return options.omitting(*(term.name for term in options.terms[1:] if term.name in names))


def without(*names: str) -> Advice:
    return Revision(f"Leave out {listing(names)}.", revise=partial(_omitting, names), omitted=names)


RECOMMENDED_MODEL = Revision(
    "Fit the recommended model, in which 'model.dependence' has sociability and positions.", revise=_recommended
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


_BY_TEXT = {each.text: each for each in list(globals().values()) if isinstance(each, Advice)}


def as_data(advice: Advice) -> dict[str, Any]:
    """The advice in a form that a stored fit can hold."""
    return {"text": advice.text, "settings": dict(advice.settings), "omitted": list(getattr(advice, "omitted", ()))}


def from_data(stored: Mapping[str, Any]) -> Advice:
    """The advice that `as_data` stored."""
    if stored["omitted"]:
        return without(*stored["omitted"])
    return _BY_TEXT.get(stored["text"]) or Advice(stored["text"], stored["settings"])
