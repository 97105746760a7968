"""Fits a meter's model to its stored hours."""

from collections.abc import Sequence

import numpy as np

from agent.baseline.regression import fit_piecewise
from agent.messages import Hour, Json


def fit(request: Json, hours: Sequence[Hour]) -> Json | None:
    usable = [hour for hour in hours if hour.start_s >= request["from_s"] and not (hour.flags or hour.maintenance)]
    outdoor_c = np.array([hour.means.get("outdoor_c", np.nan) for hour in usable])
    curves = {}
    for channel in ("power_kw", "flow_m3h", "supply_c", "return_c"):
        values = np.array([hour.means.get(channel, np.nan) for hour in usable])
        if np.isfinite(values + outdoor_c).sum() >= 14 * 24:
            curve = fit_piecewise(outdoor_c, values)
            band = np.nanquantile(values - curve.predict(outdoor_c), [0.01, 0.99])
            curves[channel] = {"knots": curve.knots.tolist(), "values": curve.values.tolist(), "band": band.tolist()}
    return {"curves": curves} if curves else None
