"""What things are called in a table: the user's labels, and the usual ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from netgame.common.escaping import for_latex
from netgame.config.schema import Label
from netgame.model.formula import squeezed
from netgame.model.terms.base import Term
from netgame.store.games import term_of
from netgame.store.run import Run


class Marked(str):
    """Text that has a form of its own in LaTeX."""

    latex: str

    def __new__(cls, text: str, latex: str) -> Self:
        marked = super().__new__(cls, text)
        marked.latex = latex
        return marked


def as_latex_text(text: str) -> str:
    """The text for a LaTeX file: its own form if the user gave one, and otherwise escaped."""
    return text.latex if isinstance(text, Marked) else for_latex(text)


def from_label(label: str | Label) -> str:
    """A label of the config as text."""
    if isinstance(label, str):
        return label
    return label.text if label.latex is None else Marked(label.text, label.latex)


def joined(*parts: str) -> str:
    """The parts as one text, which keeps any LaTeX of theirs."""
    text = "".join(parts)
    return Marked(text, "".join(map(as_latex_text, parts))) if any(isinstance(part, Marked) for part in parts) else text


@dataclass(frozen=True)
class Style:
    """How things are named and rounded. The terminal shows names as a config spells them, and a report shows labels.

    `asked_for` collects the names that were looked up, so that a label for nothing can be noticed.
    """

    readable: bool = False
    labels: Mapping[str, str | Label] = field(default_factory=dict)
    stars: bool = False
    digits: int = 3
    asked_for: set[str] = field(default_factory=set)

    def name(self, name: str, usual: str | None = None) -> str:
        """The user's label for a name, or else the `usual` one, which is the name itself by default."""
        self.asked_for.add(name)
        return from_label(self.labels.get(name, name if usual is None else usual))

    def term(self, term: Term) -> str:
        """The user's label for a term, or else its usual one with the user's labels for its covariates and levels."""
        if not self.readable:
            return term.name
        usual = joined(*term.wording(self.name))
        return self.name(next((key for key in self.labels if squeezed(key) == squeezed(term.name)), term.name), usual)

    def coefficient(self, run: Run, name: str) -> str:
        """The label of one of the run's coefficients."""
        return self.term(term_of(run, name))
