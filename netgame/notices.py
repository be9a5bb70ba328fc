"""Warnings and failures, and the register that says how much each kind matters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

from netgame.errors import counted


class Weight(IntEnum):
    DOUBT = 0  # The files may not mean what was read, so no column can be reported.
    GRAVE = 1  # The column cannot be reported as it stands.
    QUERY = 2  # The files or the config may not say what was meant. It is always shown, and blocks nothing.
    CAUTION = 3  # Report it with the column.
    ROUTINE = 4  # What was done with the files.


class WarningKind(NamedTuple):
    """An entry in the register of warnings.

    `word` stands in a table's row of caveats, and `meaning` explains it in the notes.

    A `targeted` warning is grave only where it names some of the column's coefficients, and a caution elsewhere.
    """

    weight: Weight
    word: str = ""
    meaning: str = ""
    targeted: bool = False


def _of_the_input(word: str, meaning: str) -> WarningKind:
    return WarningKind(Weight.DOUBT, word, meaning)


def _grave(word: str = "", meaning: str = "", *, targeted: bool = False) -> WarningKind:
    return WarningKind(Weight.GRAVE, word, meaning, targeted)


def _caution(word: str = "", meaning: str = "") -> WarningKind:
    return WarningKind(Weight.CAUTION, word, meaning)


_WEAK = _grave("weak", "a coefficient is weakly identified")
_EXTREME = _grave("extreme", "the fit rests on the shocks' tails, or on a very strong feedback")
_MAYBE_UNDIRECTED = _of_the_input("undirected?", "the links were read as directed, and look like mutual ties")
_QUERY = WarningKind(Weight.QUERY)
_ROUTINE = WarningKind(Weight.ROUTINE)

# Within a weight, those that matter most come first. A test checks that every code in the source is here.
KINDS = {
    "shifted_ids": _of_the_input("ids?", "the ids of the links seem to be shifted against those of the people"),
    "unconfirmed_guess": _of_the_input("guess?", "the config holds a guess about the files that nobody has confirmed"),
    "ignored_person": _of_the_input("ignored id", "a code that is ignored is also someone's id"),
    "large_loss": _of_the_input("data lost", "many people or links were dropped"),
    "possible_misreading": _of_the_input("misread?", "a file may have been misread"),
    "repeated_respondents": _of_the_input("repeats", "some people answered twice, and their answers were united"),
    "possible_missing_code": _of_the_input("codes?", "a code for no answer may have been read as a value"),
    "possible_tie_codes": _of_the_input("tie codes?", "a code for no link may have been read as a link"),
    "several_waves": _of_the_input("waves?", "several waves or kinds of tie were united"),
    "repeated_people": _of_the_input("same people?", "the same people may be counted in several groups"),
    "symmetric_edges": _MAYBE_UNDIRECTED,
    "one_way_edges": _MAYBE_UNDIRECTED,
    "missing_ties": _of_the_input("missing ties", "some ties are unknown"),
    "no_links": _of_the_input("no links", "a file gave no link"),
    "not_identified": _grave("not identified", "the data do not pin every coefficient down"),
    "not_converged": _grave("not converged", "no solution was found"),
    "direction_unreliable": _grave(
        "direction",
        "the direction test differs by reporter or by network, so it does not measure friends in common",
        targeted=True,
    ),
    "unseen_similarity": _grave(
        "similarity", "friends in common may be only a similarity that the data miss", targeted=True
    ),
    "tipping_point": _grave(),
    "baseline_misfit": _grave(),
    "changed_equilibrium": _grave(),
    "weak_instruments": _WEAK,
    "weakly_identified": _WEAK,
    "first_step_bias": _grave("biased", "the first step's noise biases an estimate"),
    "approximation": _grave("approximation", "the logit approximation, which is biased upward"),
    "confounded": _grave("confounded", "differences in degrees may pass for friends in common"),
    "contrary_sign": _grave("contrary", "reciprocity is negative though links are often returned"),
    "poor_first_step": _grave("poor beliefs", "the first step is too noisy, or misses a term"),
    "understated_errors": _grave("small errors", "the dyadic standard errors are much larger"),
    "networks_differ": _grave("networks differ", "errors clustered by network are much larger", targeted=True),
    "indefinite_variance": _grave("indefinite", "the covariance is not positive definite"),
    "poor_fit": _grave("poor fit", "networks drawn from the fit are far from the data", targeted=True),
    "certain_proposals": _EXTREME,
    "extreme_feedback": _EXTREME,
    "confirmed": WarningKind(Weight.QUERY, "confirmed", "the config overrules a doubt about the files"),
    "possible_nonrespondents": WarningKind(Weight.QUERY, "not asked?", "some who name no one may not have been asked"),
    "odd_loss": WarningKind(Weight.QUERY, "entries lost", "many entries of a file gave no link of their own"),
    "similar_levels": WarningKind(Weight.QUERY, "spellings?", "two levels may be spellings of one"),
    "changed_ids": WarningKind(Weight.QUERY, "ids?", "an id may not be the same person in every wave"),
    "assumed_order": WarningKind(Weight.QUERY, "order?", "the order of the waves, or of a matrix's rows, was assumed"),
    "seen_by_the_fit": WarningKind(Weight.QUERY, meaning="the fit saw these links, so the scores flatter it"),
    "forecast": WarningKind(
        Weight.QUERY, meaning="this is a forecast under a change, which nothing has shown to be causal"
    ),
    "assumed_constant": _QUERY,
    "rare_level": _QUERY,
    "many_levels": _QUERY,
    "unused_key": _QUERY,
    "unused_label": _QUERY,
    "unused_column": _QUERY,
    "changed_config": _QUERY,
    "changed_input": WarningKind(Weight.QUERY, "new data", "an input is not the file that the earlier run read"),
    "not_estimated": _QUERY,
    "composition_assumed": WarningKind(
        Weight.QUERY, meaning="the fit has not measured what a network's size or make-up does to its links"
    ),
    "new_level": _QUERY,
    "unknown_level": _QUERY,
    "whole_level": _QUERY,
    "no_effect": _QUERY,
    "new_types": _QUERY,
    "no_intervals": WarningKind(Weight.QUERY, meaning="some intervals could not be computed, and are left out"),
    "not_simulated": _QUERY,
    "rescaled": _QUERY,
    "upper_bound": WarningKind(Weight.QUERY, meaning="friends in common are at their upper bound, and no estimate"),
    "missed_hold": _QUERY,
    "share_scale": _QUERY,
    "linked_config": _QUERY,
    "implausible_draws": _caution("far draws", "networks drawn from the fit are far from the data"),
    "direction_untested": _caution("untested", "friends in common cannot be told from unseen similarity here"),
    "stopped_portfolios": _caution("stopped", "some drawn people were stopped from adding links"),
    "unstable_equilibrium": _caution("unstable", "the fitted equilibrium is unstable"),
    "at_bound": _caution("at bound", "a coefficient is held at the edge of its range"),
    "assumptions_rejected": _caution("rejected", "a check of the assumptions fails, and the run's warnings say which"),
    "local_solution": _caution("local", "the fit is a local solution of people's choice problem"),
    "small_network": _caution("small network", "among so few people the dyadic standard errors are too small"),
    "simulation_error": _caution("few draws", "the simulation's error is a notable part of a standard error"),
    "few_clusters": _caution("few clusters", "some standard errors rest on under ten clusters"),
    "uncertified_response": _caution("uncertified", "some best responses were not proved optimal"),
    "variance_replaced": _caution("other variance", "the variance that was asked for does not apply"),
    "multiple_equilibria": _caution(),
    "lost_equilibrium": _caution(),
    "no_equilibrium": _caution(),
    "misfit": _caution(),
    "changed_base": _caution(),
    "dropped_rows": _ROUTINE,
    "skipped_rows": _ROUTINE,
    "absent_pairs": _ROUTINE,
    "assumed_columns": _ROUTINE,
    "encoding": _ROUTINE,
    "repeated_ids": _ROUTINE,
    "empty_level": _ROUTINE,
    "unknown_reporter": _ROUTINE,
}


@dataclass(frozen=True, eq=False)
class Advice:
    """A sentence that says what to do, and the settings that do it."""

    text: str
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Notice:
    """A warning that is stored with a run. `remedy` lists the `--set` arguments that carry out its advice.

    `advice` holds what might help, best first, until a command has found out which of it applies to its config. `terms`
    names the coefficients that the warning is about, where it is not about the whole fit. `subject` is what its message
    starts with, and `facts` has whatever else code needs to know of it, so that none has to read the message.
    """

    code: str
    message: str
    remedy: list[str] = field(default_factory=list, hash=False)
    advice: tuple[Advice, ...] = field(default=(), compare=False, repr=False)
    terms: list[str] = field(default_factory=list, hash=False, repr=False)
    subject: str = field(default="", compare=False, repr=False)
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def about(self, subject: str) -> "Notice":
        return replace(self, message=f"{subject}: {self.message}", subject=subject)

    @property
    def kind(self) -> WarningKind:
        """Its entry in the register. A later release may store a code that is not there."""
        return KINDS.get(self.code, _of_the_input(self.code.replace("_", " "), "see the warnings"))

    @property
    def weight(self) -> Weight:
        return Weight.CAUTION if self.kind.targeted and not self.terms else self.kind.weight

    @property
    def blocks(self) -> bool:
        """Whether a column that has this warning cannot be reported."""
        return self.weight <= Weight.GRAVE


def by_importance(notices: Iterable[Notice]) -> list[Notice]:
    """The warnings by weight, and within a weight in the register's order."""
    places = {code: place for place, code in enumerate(KINDS)}
    return sorted(notices, key=lambda notice: (notice.weight, places.get(notice.code, 0)))


def foremost_remedy(notices: Iterable[Notice]) -> Notice | None:
    """The most important of the warnings that have a remedy."""
    return next((notice for notice in by_importance(notices) if notice.remedy), None)


class Failure(Exception):
    """Valid input that has no answer: a model that is not identified, or a search that did not converge."""

    def __init__(self, code: str, message: str, *advice: Advice) -> None:
        super().__init__(code, message, *advice)
        self.notice = Notice(code, message, advice=advice)

    def about(self, subject: str) -> "Failure":
        return Failure(self.notice.code, self.notice.about(subject).message, *self.notice.advice)


def uncertified_notices(count: int) -> list[Notice]:
    message = (
        f"{counted(count, 'best response')} could not be proved optimal within the search's budget, so the "
        "best portfolio found was used. Fewer types or weaker substitution make the search easier."
    )
    return [Notice("uncertified_response", message)] if count else []


def of_the_input(notices: Iterable[Notice]) -> list[Notice]:
    """Those doubts about the files which follow every fit to them into its tables and scenarios."""
    return [each for each in notices if each.weight in (Weight.DOUBT, Weight.QUERY) and each.kind.word]
