"""Write the table of what goes with what into the manual: python -m scripts.options"""

from collections.abc import Sequence
from pathlib import Path

from netgame.config import syntax
from netgame.estimation.options.table import DEFAULTS, REFUSALS, UNUSED, Rule

PAGE = Path(__file__).parents[1] / "docs/options.md"
HEADER = "| Setting | Default with | Refused with | No effect with |"


def _cases(rules: Sequence[Rule], key: str) -> str:
    by_values: dict[tuple, list[str]] = {}
    for rule in (rule for rule in rules if rule.key == key):
        by_values.setdefault(tuple(value for value in rule.values if value is not True), []).append(rule.case.words)
    return " ".join(
        f"{', '.join(f'`{syntax.inline(value)}`' for value in values)}{': ' * bool(values)}{'; '.join(cases)}."
        for values, cases in by_values.items()
    ).replace("'", "`")


def table() -> str:
    defaults = [Rule(default.key, (default.value,), default.case) for default in DEFAULTS]
    keys = sorted({rule.key for rule in (*REFUSALS, *UNUSED)})
    rows = [f"| `{key}` | {' | '.join(_cases(rules, key) for rules in (defaults, REFUSALS, UNUSED))} |" for key in keys]
    return "\n".join([HEADER, "| --- | --- | --- | --- |", *rows, ""])


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(HEADER)[0] + table())
