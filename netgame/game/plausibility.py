"""Whether networks drawn from a fit resemble its data at all."""

from netgame.errors import Notice

_FAR = 1.5


def implausible_draws(drawn: float, observed: float, response: str) -> list[Notice]:
    """`drawn` and `observed` are mean degrees."""
    if 1 / _FAR < (drawn + 0.5) / (observed + 0.5) < _FAR:
        return []
    advice = (
        "Set 'response: local', since the fit describes people who improve one link at a time."
        if response == "global" and drawn > observed
        else "Do not use it for counterfactuals. Drop a spillover, or fit it with 'method: simulated'."
    )
    message = (
        f"mean degree {drawn:.1f}, against {observed:.1f}. Networks drawn from the fit are that far from its data."
    )
    return [Notice("implausible_draws", f"{message} {advice}")]
