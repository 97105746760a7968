"""One meter's hours, with its weather, tags and flags, as the fleet models see them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import holidays
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Select, case, func, or_, select

from agent.baseline.regression import Floats
from agent.central.database import Row
from agent.central.schema import IMPORTED_STREAM, episodes, gateways, meters, tags, weather, windows
from agent.central.scope import DAY_S, HOUR_S, Meter, Period, Scope
from agent.central.sparse import Growths, held, latest_step_s
from agent.messages import GATEWAY_METER

Mask = NDArray[np.bool_]
Columns = Mapping[str, ColumnElement[Any]]

MIN_COVERAGE = 0.5
MIN_HOURS_A_DAY = 20
MAX_COUNTER_SPAN_S = 5400  # growth over a longer time says nothing about the single hour
WEATHER_GAP_HOURS = 6
LARGEST = 1e12  # beyond any real reading; squares of such values would swamp every sum
SUNDAY = 6
DAILY_STEP_S = 36 * HOUR_S  # readings up to this far apart stand for their hours in every model

_MAX_DAILY_SPAN_S = 3 * DAY_S
_SPARSE_WEATHER_HOURS = WEATHER_GAP_HOURS + 2  # temperatures this far apart are held, and closer ones interpolated
_LOOK_AHEAD_S = 45 * DAY_S  # for the reading that closes the period's last month
_NO_GROWTHS = Growths(*np.empty((3, 0)))
_TAG_SLACK = 0.1  # of the period: a fault that was tagged until so near its end has not been seen mended


def _rate(counter: str) -> ColumnElement[Any]:
    span_s = windows.c[f"{counter}_span_s"]
    return case((span_s.between(1, MAX_COUNTER_SPAN_S), windows.c[f"{counter}_delta"] * HOUR_S / span_s))


def _either(heat: ColumnElement[Any], cooling: ColumnElement[Any]) -> ColumnElement[Any]:
    """A meter with both counters moves one at a time."""
    return func.coalesce(heat + cooling, heat, cooling)


CHANNELS: Columns = {
    "power_kw": func.coalesce(windows.c.power_kw, _either(_rate("energy_kwh"), _rate("cooling_energy_kwh"))),
    "flow_m3h": func.coalesce(windows.c.flow_m3h, _rate("volume_m3")),
    "supply_c": func.coalesce(windows.c.supply_c_weighted, windows.c.supply_c),
    "return_c": func.coalesce(windows.c.return_c_weighted, windows.c.return_c),
    "outdoor_c": windows.c.outdoor_c,
}


class History:
    """Every array has a value for each hour of `scope.span`, with NaN where it is missing or tagged."""

    def __init__(self, meter: Meter, scope: Scope, channels: dict[str, Floats]) -> None:
        self.meter = meter
        self.scope = scope
        self.channels = channels  # the keys of CHANNELS
        self.spread = channels  # the same, with readings of any interval spread over the hours that they stand for
        self.step_s = HOUR_S  # how far apart the latest readings are
        self.resolution = {"power_kw": 0.0, "flow_m3h": 0.0}  # of the counters behind them, in kWh and m³
        self.starts_s = np.arange(*scope.span, HOUR_S, dtype=np.int64)
        self.in_reference = self.within(scope.reference)
        self.in_period = self.within(scope.period)
        self.tagged: Mask = np.zeros(len(self.starts_s), dtype=bool)  # by an operator, or in maintenance
        self.tags: list[Row] = []  # those that touch the span
        self.known_fault: Row | None = None  # the tag of a fault that lasts to the period's end
        self.episodes: list[Row] = []  # flags of the meter and its gateway that were up in the period
        self.gateway: Row = {"last_seen_s": None}
        self.last_s: int | None = None  # the start of the meter's latest window, in the span or not
        self.memo: dict[Any, Any] = {}  # fits that several models share

    def __getitem__(self, channel: str) -> Floats:
        return self.channels[channel]

    def within(self, period: tuple[float, float]) -> Mask:
        """The hours that the period touches."""
        return (self.starts_s + HOUR_S > period[0]) & (self.starts_s < period[1])

    def count(self, channel: str, hours: Mask) -> int:
        return int(np.isfinite(self[channel][hours]).sum())

    @cached_property
    def times(self) -> NDArray[np.datetime64]:
        return self.starts_s.astype("datetime64[s]")

    @cached_property
    def local_times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.times, tz="UTC").tz_convert(self.scope.timezone).tz_localize(None)

    @cached_property
    def week_hour(self) -> NDArray[np.int64]:
        """Local hours from Monday 00:00. A public holiday is a Sunday."""
        local = self.local_times
        weekday = local.day_of_week.to_numpy()
        if self.scope.country:
            days = holidays.country_holidays(self.scope.country, years=range(local[0].year, local[-1].year + 1))
            free = np.isin(local.to_numpy().astype("datetime64[D]"), np.array(list(days), dtype="datetime64[D]"))
            weekday = np.where(free, SUNDAY, weekday)
        return np.asarray(weekday * 24 + local.hour.to_numpy(), dtype=np.int64)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.channels, index=pd.DatetimeIndex(self.times, tz="UTC"))

    @cached_property
    def days(self) -> NDArray[np.datetime64]:
        return self.times[::24].astype("datetime64[D]")

    def days_of(self, hours: Mask) -> Mask:
        """The UTC days that lie mostly in these hours."""
        return np.asarray(hours.reshape(-1, 24).sum(axis=1) >= 12)


def daily_means(values: Floats, min_hours: int = MIN_HOURS_A_DAY) -> Floats:
    """Of a history's array, by UTC day."""
    days = values.reshape(-1, DAY_S // HOUR_S)
    count = np.isfinite(days).sum(axis=1)
    return np.asarray(np.nansum(days, axis=1) / np.where(count >= min_hours, count, np.nan))


class HistoryReader:
    """Reads meters one by one, and each region's weather once."""

    def __init__(self, connection: Connection, scope: Scope) -> None:
        self._connection = connection
        self._scope = scope
        self._weather: dict[str, Floats] = {}

    def read(self, meter: Meter) -> History:
        span, period = self._scope.span, self._scope.period
        channels = read_hours(self._connection, meter.id, span, {**CHANNELS, "paused": _flag(windows.c.maintenance)})
        paused = channels.pop("paused") > 0
        history = History(meter, self._scope, channels)
        self._spread_readings(history)
        history.gateway = self._rows(select(gateways).filter_by(gateway=meter.gateway))[0]
        own_c = held(channels["outdoor_c"], _SPARSE_WEATHER_HOURS)
        outdoor_c = self._outdoor_c(meter, own_c, imported=history.gateway["last_seen_s"] is None)
        if history.step_s >= DAY_S / 2:  # a day's load goes with the day's weather
            outdoor_c = np.repeat(daily_means(outdoor_c, min_hours=12), 24)
        history.tagged = paused
        self._read_tags(history)
        for values in (*channels.values(), *history.spread.values()):
            values[history.tagged] = np.nan
        channels["outdoor_c"] = history.spread["outdoor_c"] = outdoor_c
        history.episodes = self._rows(
            select(episodes).where(
                episodes.c.gateway == meter.gateway,
                episodes.c.meter.in_((meter.meter, GATEWAY_METER)),
                episodes.c.raised_s < period.to_s,
                or_(episodes.c.open, episodes.c.closed_s > period.from_s),
            )
        )
        history.last_s = self._connection.scalar(select(func.max(windows.c.start_s)).filter_by(meter_id=meter.id))
        return history

    def _read_tags(self, history: History) -> None:
        meter, span, period = history.meter, self._scope.span, self._scope.period
        history.tags = self._rows(
            select(tags)
            .filter_by(gateway=meter.gateway, meter=meter.meter)
            .where(tags.c.from_s < span.to_s, tags.c.to_s > span.from_s)
            .order_by(tags.c.from_s)
        )
        for tag in history.tags:
            hours = history.within((tag["from_s"], tag["to_s"]))
            lasts = tag["from_s"] < period.to_s <= tag["to_s"] + _TAG_SLACK * period.days * DAY_S
            if tag["kind"] == "faulty" and lasts:  # it is still to be mended, so the period is judged
                history.known_fault = tag
                hours &= ~history.in_period
            history.tagged |= hours

    def _spread_readings(self, history: History) -> None:
        """Gives each hour a value from sparse readings. A counter's growth goes before a gauge that was read once."""
        span, period, channels = self._scope.span, self._scope.period, history.channels
        counters = dict(zip(("power_kw", "flow_m3h"), self._growths(history.meter), strict=True))
        long = {name: growths.lasting(MAX_COUNTER_SPAN_S, np.inf) for name, growths in counters.items()}
        steps_s = (
            latest_step_s(history.starts_s[np.isfinite(values)], long.get(name, _NO_GROWTHS), period.to_s)
            for name, values in channels.items()
        )
        history.step_s = next(filter(None, steps_s), HOUR_S)
        history.resolution = {name: growths.resolution(period) for name, growths in counters.items()}

        def spread(longest_s: float) -> dict[str, Floats]:
            hours = {name: held(values) for name, values in channels.items()}
            for name, growths in long.items():
                rates = growths.lasting(0, longest_s).rates(span)
                used = np.isfinite(rates) & (np.isnan(channels[name]) | (history.step_s > HOUR_S))
                hours[name][used] = rates[used]
            return hours

        history.spread = spread(np.inf)
        if HOUR_S < history.step_s <= DAILY_STEP_S:
            channels.update(spread(_MAX_DAILY_SPAN_S))

    def _growths(self, meter: Meter) -> tuple[Growths, Growths]:
        """Of energy and of volume: the long ones, and the period's hours that have no gauge."""
        span, period, window = self._scope.span, self._scope.period, windows.c
        energy = _either(window.energy_kwh_delta, window.cooling_energy_kwh_delta)
        energy_span_s = func.coalesce(window.energy_kwh_span_s, window.cooling_energy_kwh_span_s)

        def wanted(span_s: ColumnElement[Any], gauge: ColumnElement[Any]) -> ColumnElement[bool]:
            alone = gauge.is_(None) & span_s.is_not(None) & window.start_s.between(*period)
            return (span_s > MAX_COUNTER_SPAN_S) | alone

        energy_wanted = wanted(energy_span_s, window.power_kw)
        volume_wanted = wanted(window.volume_m3_span_s, window.flow_m3h)
        query = select(
            window.start_s + window.seconds,
            case((energy_wanted, energy_span_s)),
            energy,
            case((volume_wanted, window.volume_m3_span_s)),
            window.volume_m3_delta,
        ).where(
            window.meter_id == meter.id,
            window.start_s.between(span.from_s, span.to_s + _LOOK_AHEAD_S),
            window.synced,
            or_(energy_wanted, volume_wanted),
        )
        rows = _numbers(self._connection, query.order_by(window.start_s))
        ends_s, energy_spans_s, energies, volume_spans_s, volumes = np.where(np.abs(rows) < LARGEST, rows, np.nan).T
        return (
            Growths(ends_s, energy_spans_s, energies).lasting(0, np.inf),
            Growths(ends_s, volume_spans_s, volumes).lasting(0, np.inf),
        )

    def _rows(self, query: Select[Any]) -> list[Row]:
        return [row._asdict() for row in self._connection.execute(query)]

    def _outdoor_c(self, meter: Meter, own_c: Floats, imported: bool) -> Floats:
        """The region's, filled with the meter's own; without either, that of another meter on its gateway.

        Imported meters share a gateway, and with it a region, in name only: their own column goes first.
        """
        regional_c = self._regional_c(meter.region)
        first_c, second_c = (own_c, regional_c) if imported else (regional_c, own_c)
        outdoor_c = np.where(np.isnan(first_c), second_c, first_c)
        if np.isnan(outdoor_c).all() and not imported:
            span = self._scope.span
            sensor = self._connection.scalar(
                select(meters.c.id)
                .join(windows, windows.c.meter_id == meters.c.id)
                .where(meters.c.gateway == meter.gateway)
                .where(windows.c.start_s.between(*span), windows.c.outdoor_c.is_not(None))
                .limit(1)
            )
            if sensor is not None:
                outdoor_c = read_hours(self._connection, sensor, span, {"outdoor_c": windows.c.outdoor_c})["outdoor_c"]
        return _bridged(outdoor_c)

    def _regional_c(self, region: str) -> Floats:
        if region not in self._weather:
            span = self._scope.span
            query = select(weather.c.time_s, weather.c.outdoor_c).filter_by(region=region)
            rows = _numbers(self._connection, query.where(weather.c.time_s.between(span.from_s, span.to_s - 1)))
            self._weather[region] = np.full(round(span.days * 24), np.nan)
            self._weather[region][(rows[:, 0].astype(np.int64) - span.from_s) // HOUR_S] = rows[:, 1]
            self._weather[region] = held(self._weather[region], _SPARSE_WEATHER_HOURS)
        return self._weather[region]


def read_hours(connection: Connection, meter_id: int, span: Period, columns: Columns) -> dict[str, Floats]:
    """Means over each hour's windows. What a gateway sent goes before what was imported."""
    covered_s = windows.c.seconds * func.coalesce(windows.c.coverage, 1.0)
    query = select(windows.c.start_s, covered_s, _flag(windows.c.stream != IMPORTED_STREAM), *columns.values()).where(
        windows.c.meter_id == meter_id, windows.c.start_s.between(span.from_s, span.to_s - 1), windows.c.synced
    )
    rows = _numbers(connection, query)
    length = (span.to_s - span.from_s) // HOUR_S
    hour = (rows[:, 0].astype(np.int64) - span.from_s) // HOUR_S
    collected = rows[:, 2] > 0
    sent = np.bincount(hour, rows[:, 1] * collected, length) >= MIN_COVERAGE * HOUR_S
    seconds = rows[:, 1] * (collected == sent[hour])
    hours = {}
    for name, values in zip(columns, rows[:, 3:].T, strict=True):
        known = np.abs(values) < LARGEST
        total_s = np.bincount(hour, seconds * known, length)
        enough = total_s >= MIN_COVERAGE * HOUR_S
        shares = seconds / np.where(enough, total_s, np.inf)[hour]  # exactly 1 for an hour's only window
        hours[name] = np.where(enough, np.bincount(hour, np.where(known, values, 0) * shares, length), np.nan)
    return hours


def _flag(condition: ColumnElement[Any]) -> ColumnElement[Any]:
    return case((condition, 1), else_=0)


def _numbers(connection: Connection, query: Select[Any]) -> Floats:
    with connection.execute(query) as result:
        rows = result.cursor.fetchall()  # the driver's plain tuples convert several times faster than Row objects
    return np.array(rows, dtype=float).reshape(-1, len(query.selected_columns))


def _bridged(values: Floats) -> Floats:
    """Interpolates over short gaps."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return values
    hours = np.arange(known[0], known[-1])
    gaps = np.diff(known)
    short = hours[np.repeat(gaps <= WEATHER_GAP_HOURS + 1, gaps)]
    values[short] = np.interp(short, known, values[known])
    return values
