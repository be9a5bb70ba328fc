"""How much each kind of warning matters, and the word for it in a table's Caveats row."""

from enum import IntEnum
from typing import NamedTuple


class Weight(IntEnum):
    DOUBT = 0  # The files or the config may not mean what was read. Any code that is not listed below is one.
    GRAVE = 1  # The column cannot be reported as it stands.
    CAUTION = 2  # Report it with the column.
    ROUTINE = 3  # What was done with the files.


class Kind(NamedTuple):
    weight: Weight
    word: str = ""
    meaning: str = ""


_GRAVE = Weight.GRAVE
_CAUTION = Weight.CAUTION

# Within a weight, those that matter most come first.
KINDS = {
    "not_identified": Kind(_GRAVE, "not identified", "the data do not pin every coefficient down"),
    "not_converged": Kind(_GRAVE, "not converged", "no solution was found"),
    "unseen_similarity": Kind(_GRAVE, "similarity", "friends in common may be only a similarity that the data miss"),
    "tipping_point": Kind(_GRAVE),
    "baseline_misfit": Kind(_GRAVE),
    "changed_equilibrium": Kind(_GRAVE),
    "weak_instruments": Kind(_GRAVE, "weak", "a coefficient is weakly identified"),
    "weakly_identified": Kind(_GRAVE, "weak", "a coefficient is weakly identified"),
    "first_step_bias": Kind(_GRAVE, "biased", "the first step biases an estimate by over half a standard error"),
    "approximation": Kind(_GRAVE, "approximation", "the logit approximation, which is biased upward"),
    "confounded": Kind(_GRAVE, "confounded", "differences in degrees may pass for friends in common"),
    "contrary_sign": Kind(_GRAVE, "contrary", "reciprocity is negative though links are often returned"),
    "poor_first_step": Kind(_GRAVE, "poor beliefs", "the first step is too noisy, or misses a term"),
    "understated_errors": Kind(_GRAVE, "small errors", "the dyadic standard errors are much larger"),
    "certain_proposals": Kind(_GRAVE, "extreme", "the fit rests on the shocks' tails, or on a very strong feedback"),
    "extreme_feedback": Kind(_GRAVE, "extreme", "the fit rests on the shocks' tails, or on a very strong feedback"),
    "implausible_draws": Kind(_CAUTION, "far draws", "networks drawn from the fit are far from the data"),
    "direction_untested": Kind(_CAUTION, "untested", "friends in common cannot be told from unseen similarity here"),
    "stopped_portfolios": Kind(_CAUTION, "stopped", "some drawn people were stopped from adding links"),
    "unstable_equilibrium": Kind(_CAUTION, "unstable", "the fitted equilibrium is unstable"),
    "at_bound": Kind(_CAUTION, "at bound", "a coefficient is held at the edge of its range"),
    "assumptions_rejected": Kind(_CAUTION, "rejected", "a check rejects the model's assumptions"),
    "local_solution": Kind(_CAUTION, "local", "the fit is a local solution of people's choice problem"),
    "few_clusters": Kind(_CAUTION, "few clusters", "some standard errors rest on under ten clusters"),
    "indefinite_variance": Kind(_CAUTION, "indefinite", "the covariance is not positive definite"),
    "uncertified_response": Kind(_CAUTION, "uncertified", "some best responses were not proved optimal"),
    "variance_replaced": Kind(_CAUTION, "other variance", "the variance that was asked for does not apply"),
    "multiple_equilibria": Kind(_CAUTION),
    "lost_equilibrium": Kind(_CAUTION),
    "misfit": Kind(_CAUTION),
    "changed_base": Kind(_CAUTION),
    **dict.fromkeys(
        ("dropped_rows", "skipped_rows", "absent_pairs", "assumed_columns", "encoding", "empty_level"),
        Kind(Weight.ROUTINE),
    ),
}


def kind_of(code: str) -> Kind:
    return KINDS.get(code, Kind(Weight.DOUBT, code.replace("_", " "), "see the warnings"))


def rank(code: str) -> tuple[Weight, int]:
    return kind_of(code).weight, list(KINDS).index(code) if code in KINDS else 0
