"""Applying the table of options to one column."""

from dataclasses import replace

from netgame.estimation.options.choice import Choice
from netgame.estimation.options.table import DEFAULTS, REFUSALS, UNUSED, Refusal, Rule
from netgame.model.formula import squeezed
from netgame.simulation.dependence import coefficients_of


def with_defaults(choice: Choice) -> Choice:
    for default in DEFAULTS:
        is_open = default.key not in choice.given and default.key not in choice.implied
        if is_open and default.case.holds(choice):
            choice = replace(choice, implied={**choice.implied, default.key: default.value})
    return choice


def refusal(choice: Choice) -> Refusal | None:
    return next((rule for rule in REFUSALS if rule.applies(choice)), None)


def unused(choice: Choice) -> dict[str, Rule]:
    """By key, why those that are given have no effect."""
    return {rule.key: rule for rule in reversed(UNUSED) if rule.key in choice.given and rule.applies(choice)}


def mended(choice: Choice) -> Choice:
    """The nearest choice that nothing refuses, without the keys that then have no effect."""
    for _ in range(2 * len(REFUSALS)):
        choice = with_defaults(choice)
        if rule := refusal(choice):
            choice = rule.instead(choice) if callable(rule.instead) else choice.changed(rule.instead)
        elif idle := unused(choice):
            choice = choice.changed(dict.fromkeys(idle))
        else:
            return with_defaults(_without_stale_values(choice))
    raise AssertionError("The table's repairs go round in a circle.")


def _without_stale_values(choice: Choice) -> Choice:
    """Without fixed and starting values for coefficients that the model no longer has."""
    terms = (*choice.terms, *coefficients_of(choice["dependence"], choice.facts.directed))
    names = {squeezed(term.name) for term in terms}

    def is_known(name: str) -> bool:
        return squeezed(name) in names or name.startswith("constant")

    stale = {}
    for key in ("fixed", "start"):
        if choice[key] == "truth":
            continue
        if not all(map(is_known, choice[key])):
            stale[key] = {name: value for name, value in choice[key].items() if is_known(name)}
    return choice.changed(stale)
