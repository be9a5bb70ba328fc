"""How things are named and rounded in a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from netgame.model.terms.base import Term
from netgame.store.games import term_of
from netgame.store.run import Run


@dataclass(frozen=True)
class Style:
    """The terminal shows names as a config spells them; a report (`readable`) shows labels."""

    readable: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)
    stars: bool = False
    digits: int = 3

    def name(self, name: str) -> str:
        """The user's label for a run, a specification or a type, or else its name."""
        return self.labels.get(name, name)

    def term(self, term: Term) -> str:
        """The user's label for a term, or else its usual one."""
        return self.labels.get(term.name, term.label if self.readable else term.name)

    def coefficient(self, run: Run, name: str) -> str:
        """The label of one of the run's coefficients."""
        return self.term(term_of(run, name))
