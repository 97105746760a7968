"""Names a meter's departure from its group as one of Farouq's six patterns (section 5.5)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from agent.baseline.regression import Floats

SMOOTHING_DAYS = 3
MIN_DAYS_EACH_WAY = 0.2  # share of the days far above, and far below, the group that makes a departure erratic
CONSTANT_BELOW = 0.25  # of the members' usual standard deviation


class Pattern(NamedTuple):
    name: str
    size: float  # signed for an increase or decrease; else the standard deviation that is extra or lacking


def name_pattern(target: Floats, members: Floats, usual_offset: float) -> Pattern:
    """Farouq names them by eye; these rules are ours. `usual_offset` is the target less its group when formed."""
    gap = target - np.median(members, axis=0) - usual_offset
    smooth = pd.Series(gap).rolling(SMOOTHING_DAYS, center=True).median().bfill().ffill().to_numpy()
    peak = float(max(smooth, key=abs))
    away = smooth * np.sign(peak) > abs(peak) / 2
    size = float(smooth[away].mean()) if away.any() else 0.0
    own, usual = float(target.std(ddof=1)), float(np.median(members.std(axis=1, ddof=1)))
    if own < CONSTANT_BELOW * usual and abs(gap.mean()) < 2 * usual:
        return Pattern("constant", usual - own)
    both_ways = min((gap > gap.std() / 2).mean(), (gap < -gap.std() / 2).mean()) >= MIN_DAYS_EACH_WAY
    jumpy = np.diff(gap).std() > max(abs(gap.mean()), gap.std(), abs(size) / 2)
    if both_ways or jumpy:
        return Pattern("fluctuating", max(0.0, own - usual))
    lasting = smooth[-SMOOTHING_DAYS:].mean() * np.sign(peak) > abs(size) / 2
    return Pattern(f"{'level' if lasting else 'temporary'} {'increase' if size > 0 else 'decrease'}", size)
