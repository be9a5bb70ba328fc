"""Drawing networks. Every command and estimator draws through the `Sampler`, whose backends are its own business."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import starmap
from typing import NamedTuple, TypeVar

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Seed
from netgame.errors import InputError
from netgame.game.portfolio import PortfolioProblem
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.simulation.by_person import NOT_KEPT, CommonRandomNumbers, PersonByPerson, Proposals
from netgame.simulation.by_type import draw_by_type
from netgame.simulation.candidates import CandidateDraws, DrawnBatch, is_within_the_margin
from netgame.simulation.dependence.base import Surroundings
from netgame.simulation.sparse import PairByPair, is_sparse

__all__ = ["CommonRandomNumbers", "Draw", "DrawnBatch", "Sampler", "draw_together", "is_within_the_margin"]

Result = TypeVar("Result")


class Draw(NamedTuple):
    network: Network
    uncertified: int = 0  # The best responses that could not be proved optimal.


@dataclass(eq=False)
class Sampler:
    """The source of drawn networks among people with these payoffs, whose `response` is "global" or "local".

    `surroundings` are what random effects may depend on. By default they are the game's own people.
    """

    payoffs: Payoffs
    response: str = "local"
    surroundings: Surroundings | None = None
    _near: CandidateDraws | None = field(default=None, init=False)

    @property
    def game(self) -> Game:
        return self.payoffs.game

    @cached_property
    def _surroundings(self) -> Surroundings:
        return self.surroundings or Surroundings.of(self.game, partial(self.game.closeness, self.payoffs.theta))

    @cached_property
    def _backend(self) -> PortfolioProblem | PersonByPerson | PairByPair:
        """The exact search among types where that applies, and else the local response person by person."""
        game = self.game
        population = game.population
        is_separable = self.payoffs.separable
        is_exact = self.response == "global" and not is_separable
        if is_exact and not game.has_smooth_form:
            raise InputError("With 'model.dependence', 'model.max_links' or a simulated fit, the response is local.")
        if is_exact and population.types > limits.TYPES:
            raise InputError(
                f"The global best response is limited to {limits.TYPES} types, and here each of {population.size:,} "
                "people is one. Set 'response: local'."
            )
        if game.has_smooth_form and (is_exact or not population.individual or not (game.directed or is_separable)):
            return PortfolioProblem.of(self.payoffs, self.response)
        is_sparse_draw = not game.has_smooth_form and is_sparse(self.payoffs)
        return (PairByPair if is_sparse_draw else PersonByPerson).of(self.payoffs, self._surroundings)

    @cached_property
    def _proposer(self) -> PersonByPerson | PairByPair:
        """The backend that lists every proposal. Under mutual consent most are refused, so they are never sparse."""
        assert not isinstance(self._backend, PortfolioProblem)
        if self.game.directed or isinstance(self._backend, PersonByPerson):
            return self._backend
        if self.game.population.size > limits.INDIVIDUALS:
            raise InputError(
                f"An undirected game of over {limits.INDIVIDUALS:,} people with 'model.dependence' is drawn only "
                f"from an "
                "unchanged fit. Use --from, and a scenario for any change."
            )
        return PersonByPerson.of(self.payoffs, self._surroundings)

    def draw(self, seed: Seed, common: CommonRandomNumbers = NOT_KEPT) -> Draw:
        """One network, from everyone's best response to the shocks of this seed."""
        if isinstance(self._backend, PortfolioProblem):
            return Draw(*draw_by_type(self.game, [self._backend], seed)[0])
        proposed = Network.from_links(self.game.population, *self._backend.proposals(seed, common)[:2])
        return Draw(proposed if self.game.directed else proposed.mutual())

    def proposals(self, seed: Seed, common: CommonRandomNumbers = NOT_KEPT) -> Proposals:
        """Everyone's proposals and payoff in one draw of a game that has no smooth form."""
        return self._proposer.proposals(seed, common)

    def near(
        self, measure: Callable[[DrawnBatch], Result], trials: Sequence[Payoffs], seed: Seed, draws: int, kept: int
    ) -> Iterator[list[Result]]:
        """For each batch of draws, the measure of its networks at each of the `trials`, payoffs near the sampler's own.

        All have the same random numbers, and the first `kept` draws are remembered for the next call.
        """
        if self._near is None:
            self._near = CandidateDraws(self.payoffs, self._surroundings, seed)
        assert self._near.seed == seed
        return self._near.map(measure, trials, draws, kept)

    def at(self, payoffs: Payoffs) -> "Sampler":
        """A sampler for other payoffs among the same people, which remembers no draws."""
        return Sampler(payoffs, self.response, self.surroundings)


def draw_together(samplers: Sequence[Sampler], seed: Seed) -> list[Draw]:
    """What each sampler draws with this seed. Those that meet the same shocks have them drawn and sorted only once."""
    sharing: dict[tuple[str, bytes], dict[Sampler, PortfolioProblem]] = {}
    drawn = {}
    common = CommonRandomNumbers(share=np.inf)
    for sampler in samplers:
        if isinstance(problem := sampler._backend, PortfolioProblem):
            sharing.setdefault((sampler.game.shocks.name, problem.starts.tobytes()), {})[sampler] = problem
        else:
            drawn[sampler] = sampler.draw(seed, common)
    for problems in sharing.values():
        networks = draw_by_type(next(iter(problems)).game, list(problems.values()), seed)
        drawn |= dict(zip(problems, starmap(Draw, networks), strict=True))
    return [drawn[sampler] for sampler in samplers]
