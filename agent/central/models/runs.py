"""Stretches of consecutive hours."""

import numpy as np

from agent.central.history import Mask


def runs(chosen: Mask) -> list[tuple[int, int]]:
    """The start and the end, excluded, of each stretch of True."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
