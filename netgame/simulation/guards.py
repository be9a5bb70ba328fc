"""What is refused before networks are drawn, and what a survey sees of them."""

from netgame.common import limits
from netgame.common.arrays import Seed, generator
from netgame.errors import InputError
from netgame.model.game import Game
from netgame.model.network import Network


def check_people(size: int, networks: int = 1, *, is_sparse: bool = False) -> None:
    """Refuse to draw more people or pairs than the limits allow. A draw that `is_sparse` does not visit every pair."""
    if (networks * size**2 > limits.SIMULATED_SHOCKS and not is_sparse) or networks * size > limits.SIMULATED_PEOPLE:
        raise InputError(
            f"{networks:,} x {size:,} people would not fit in memory or take hours to draw: the limits are "
            f"{limits.SIMULATED_PEOPLE:,} people and {limits.SIMULATED_SHOCKS:,} pairs in all. Lower "
            "population.n or simulate.networks."
        )


def check_links(links: float) -> None:
    if links > limits.SIMULATED_LINKS:
        raise InputError(
            f"At least {links:,.0f} links or proposals would be drawn, which would not fit in memory: the limit "
            f"is {limits.SIMULATED_LINKS:,}. Lower population.n, simulate.networks or the constant."
        )


def check_survey(game: Game, share: float) -> None:
    if share < 1 and not game.directed:
        raise InputError("simulate.respondents is for directed networks, where each link is one person's report.")


def surveyed(network: Network, share: float, seed: Seed) -> Network:
    """What is seen if a random `share` of the people respond."""
    if share == 1:
        return network
    size = network.population.size
    respondents = generator(seed).permutation(size) < max(1, round(share * size))
    return network.as_surveyed(respondents)
