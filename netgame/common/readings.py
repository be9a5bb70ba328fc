"""The names of the direction test and its two checks, and the words in which their results are read."""

DIRECTION = "direction(outward_support)"
BY_REPORTER = "direction_by_reporter"
ACROSS_NETWORKS = "direction_across_networks"
LEVEL = 0.05  # At which either check rejects.

OUTGOING = "outgoing more"
INCOMING = "incoming more"
ALIKE = "alike"
LOW_POWER = "low power"
NOT_TESTED = "not tested"
SENTENCES = {
    OUTGOING: "Outgoing links cluster more than incoming ones. If unseen tastes are mutual, friends in common add to "
    "the value of a link.",
    INCOMING: "Incoming links cluster more than outgoing ones. If unseen tastes are mutual, friends in common take "
    "from the value of a link.",
    ALIKE: "Outgoing and incoming links cluster alike. If unseen tastes are mutual, friends in common add little.",
    LOW_POWER: "The test cannot tell whether outgoing links cluster more than incoming ones.",
}

_SIGNIFICANT = 1.959963984540054
_POWERFUL = 2.8  # Standard errors. A coefficient of this size is found four times in five.
TYPICAL_COEFFICIENT = 0.6  # What 0.3 a friend gives if no links are returned.


def has_power(std_error: float, coefficient: float = TYPICAL_COEFFICIENT) -> bool:
    """Whether a test with this standard error would usually see such a coefficient."""
    return coefficient >= _POWERFUL * std_error


def reading_of(coefficient: float, std_error: float) -> str:
    """What the direction test saw, as a key of SENTENCES."""
    if abs(coefficient) > _SIGNIFICANT * std_error:
        return OUTGOING if coefficient > 0 else INCOMING
    return ALIKE if has_power(std_error) else LOW_POWER
