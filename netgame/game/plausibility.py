"""Whether networks drawn from a fit resemble its data at all."""

from netgame.notices import Advice, Notice

_FAR = 1.5  # A ratio of mean degrees.
_OFTEN_STOPPED = 0.005  # A share of people.


def is_far_off(drawn: float, observed: float) -> bool:
    """Whether two mean degrees differ by half. Half a link is added, so that very sparse networks do not."""
    return not 1 / _FAR < (drawn + 0.5) / (observed + 0.5) < _FAR


def implausible_draws(drawn: float, observed: float, response: str, *if_global: Advice) -> list[Notice]:
    """A warning if the `drawn` mean degree is far from the `observed`.

    `if_global` advises on draws that the global response inflates.
    """
    if not is_far_off(drawn, observed):
        return []
    message = f"Networks drawn from the fit have mean degree {drawn:.1f}, against {observed:.1f} in its data."
    if response == "global" and drawn > observed:
        message += " The fit describes people who improve one link at a time, and these were drawn at their optimum."
        return [Notice("implausible_draws", message, advice=if_global)]
    return [Notice("implausible_draws", f"{message} Do not use these draws.")]


def stop_notices(share: float, *advice: Advice) -> list[Notice]:
    """A warning if a notable `share` of the drawn people had their portfolio stopped."""
    message = (
        f"{share:.1%} of drawn people would go on adding links, and were stopped at twice the largest observed "
        "degree. The results then depend on that stop."
    )
    return [Notice("stopped_portfolios", message, advice=advice)] if share > _OFTEN_STOPPED else []
