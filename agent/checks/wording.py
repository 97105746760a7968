"""Numbers as they stand in messages."""

from agent.channels import quantity


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0  # adding zero turns -0.0 into 0.0


def amount(channel: str, size: float) -> str:
    """The size of a change in the channel, which for a temperature is in kelvins."""
    return quantity("delta_t_k" if channel.endswith("_c") else channel, size)


def duration(seconds: float) -> str:
    """'45 s', '12 min', '5 h' or '3 days'."""
    for unit, length_s, below_s in (("s", 1, 120), ("min", 60, 7200), ("h", 3600, 2 * 86400)):
        if seconds < below_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{seconds / 86400:.0f} days"
