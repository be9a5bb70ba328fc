"""Losing much of the data is never a footnote."""

from netgame.notices import Notice

LARGE_SHARE = 0.1


def large_loss(
    lost: int, total: int, what: str, label: str, key: str, cause: str, share: float = LARGE_SHARE
) -> list[Notice]:
    """`key` is the one under `data` that dropped them."""
    if not lost or lost < share * total:
        return []
    message = (
        f"{lost / total:.0%} OF THE {what.upper()} ARE LOST: '{key}: drop' removed {lost:,} of {total:,} in {label}, "
        f"and the estimates describe only the rest. {cause}"
    )
    return [Notice("large_loss", message)]
