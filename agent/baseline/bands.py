"""The band that an hour is expected in: the model's, moved by the changes that have been accepted since."""

from agent.baseline.model import Band, hourly_band, widest_band
from agent.baseline.rows import LOADS, shifted
from agent.baseline.trend import Trend
from agent.messages import Json


def by_weather(model: Json, trend: Trend, week_hour: int, outdoor_c: float) -> Band | None:
    band = hourly_band(model, trend.channel, week_hour, outdoor_c)
    return band and _moved(model, trend, band)


def by_past_week(model: Json, trend: Trend, week_mean: float | None) -> Band | None:
    """The fall-back without an outdoor temperature (Sandin et al. 2013, section 2.2)."""
    channel = trend.channel
    reach = model["weekly"].get(channel)
    if week_mean is None or reach is None:
        return None
    if channel in LOADS:
        reach = shifted(channel, reach, trend.shift)
    return _possible(model, channel, Band(week_mean, week_mean - reach, week_mean + reach))


def widened(model: Json, trend: Trend, band: Band, outdoor_c: float) -> Band:
    """Takes in what is usual at any hour of the week."""
    low, high = widest_band(model, trend.channel, outdoor_c)
    return _moved(model, trend, Band(0.0, low, high))._replace(expected=band.expected)


def _moved(model: Json, trend: Trend, band: Band) -> Band:
    if trend.changes:
        shift = trend.shift
        band = Band(*[shifted(trend.channel, value, shift) for value in band])
    return _possible(model, trend.channel, band)


def _possible(model: Json, channel: str, band: Band) -> Band:
    """A load that has never been negative is not expected to be."""
    if band.low < 0 and channel in model["never_negative"]:
        return Band(max(band.expected, 0.0), 0.0, max(band.high, 0.0))
    return band
