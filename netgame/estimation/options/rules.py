"""Applying the table of options to one column."""

from dataclasses import replace

from netgame.estimation.options.choice import Options
from netgame.estimation.options.table import DEFAULTS, REFUSALS, UNUSED, Refusal, Rule
from netgame.model.formula import squeezed
from netgame.simulation.dependence import coefficients_of


def with_defaults(options: Options) -> Options:
    for default in DEFAULTS:
        is_open = default.key not in options.given and default.key not in options.implied
        if is_open and default.case.holds(options):
            options = replace(options, implied={**options.implied, default.key: default.value})
    return options


def refusal(options: Options) -> Refusal | None:
    return next((rule for rule in REFUSALS if rule.applies(options)), None)


def unused(options: Options) -> dict[str, Rule]:
    """By key, why those that are given have no effect."""
    return {rule.key: rule for rule in reversed(UNUSED) if rule.key in options.given and rule.applies(options)}


def mended(options: Options) -> Options:
    """The nearest options that nothing refuses, without the keys that then have no effect."""
    for _ in range(2 * len(REFUSALS)):
        options = with_defaults(options)
        if rule := refusal(options):
            options = rule.instead(options) if callable(rule.instead) else options.changed(rule.instead)
        elif idle := unused(options):
            options = options.changed(dict.fromkeys(idle))
        else:
            return with_defaults(_without_stale_values(options))
    raise AssertionError("The table's repairs go round in a circle.")


def _without_stale_values(options: Options) -> Options:
    """The options without fixed and starting values for coefficients that the model no longer has."""
    terms = (*options.terms, *coefficients_of(options["dependence"], options.facts.directed))
    names = {squeezed(term.name) for term in terms}

    def is_known(name: str) -> bool:
        return squeezed(name) in names or name.startswith("constant")

    stale = {}
    for key in ("fixed", "start"):
        if options[key] == "truth":
            continue
        if not all(map(is_known, options[key])):
            stale[key] = {name: value for name, value in options[key].items() if is_known(name)}
    return options.changed(stale)
