"""A meter's latest hours, beside what was expected of them."""

import json
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, and_, func, select

from agent.baseline.regression import Floats
from agent.central.history import CHANNELS, LARGEST, HistoryReader, read_hours
from agent.central.models.model import CannotJudge
from agent.central.models.signature import signature_of
from agent.central.schema import BASELINE_CHANNELS, BASELINE_PARTS, messages, windows
from agent.central.scope import DAY_S, HOUR_S, REFERENCE_DAYS, Meter, Period, Scope

BaselineSource = Literal["gateway", "centre"]


class Series(NamedTuple):
    """A value for each hour, or NaN."""

    measured: Floats
    expected: Floats
    low: Floats
    high: Floats


class Hours(NamedTuple):
    span: Period
    channels: dict[str, Series]  # those that have a value
    baseline: BaselineSource | None


def latest_span(connection: Connection, meter: Meter, days: int, now_s: float) -> Period | None:
    """Whole UTC days, up to the meter's latest window."""
    past = windows.c.meter_id == meter.id, windows.c.synced, windows.c.start_s.between(0, int(now_s) + DAY_S)
    last_s = connection.scalar(select(windows.c.start_s).where(*past).order_by(windows.c.start_s.desc()).limit(1))
    if last_s is None:
        return None
    to_s = (last_s // DAY_S + 1) * DAY_S
    return Period(to_s - days * DAY_S, to_s)


def read_meter_hours(connection: Connection, meter: Meter, span: Period, timezone: str = "UTC") -> Hours:
    """Against the gateway's baseline. A meter without one, as an imported one, gets the ranking's signature."""
    bands = [f"{channel}_{part}" for channel in BASELINE_CHANNELS for part in BASELINE_PARTS]
    # A baseline is of plain means, where the ranking prefers those weighted by flow.
    plain = {name: func.coalesce(windows.c[name], column) for name, column in CHANNELS.items()}
    values = read_hours(connection, meter.id, span, plain | {name: windows.c[name] for name in bands})
    _add_from_messages(connection, meter, span, values)
    measured = [channel for channel in CHANNELS if np.isfinite(values[channel]).any()]
    baseline: BaselineSource | None = None
    if any(np.isfinite(values[name]).any() for name in bands):
        baseline = "gateway"
    elif expected := _signatures(connection, meter, span, timezone, measured):
        baseline = "centre"
        values |= {f"{channel}_expected": hours for channel, hours in expected.items()}
    absent = np.full(round(span.days * 24), np.nan)
    channels = {
        channel: Series(values[channel], *(values.get(f"{channel}_{part}", absent) for part in BASELINE_PARTS))
        for channel in measured
    }
    return Hours(span, channels, baseline)


def _add_from_messages(connection: Connection, meter: Meter, span: Period, values: dict[str, Floats]) -> None:
    """Windows that were stored by version 1 of the schema have their expectations in the raw message only."""
    same = and_(*(messages.c[name] == windows.c[name] for name in ("stream", "seq", "variant")))
    query = select(windows.c.start_s, messages.c.payload).join_from(windows, messages, same)
    query = query.where(
        messages.c.gateway == meter.gateway,
        windows.c.meter_id == meter.id,
        windows.c.start_s.between(span.from_s, span.to_s - 1),
        windows.c.start_s % HOUR_S == 0,
        windows.c.synced,
        *(windows.c[f"{channel}_expected"].is_(None) for channel in BASELINE_CHANNELS),
        messages.c.payload.contains('"expected"'),
    )
    for start_s, payload in connection.execute(query):
        gauges = json.loads(payload).get("gauges")
        for channel in BASELINE_CHANNELS:
            for part in BASELINE_PARTS:
                with suppress(KeyError, TypeError):  # nobody has checked these fields
                    if abs(value := gauges[channel][part]) < LARGEST:
                        values[f"{channel}_{part}"][(start_s - span.from_s) // HOUR_S] = value


def _signatures(
    connection: Connection, meter: Meter, span: Period, timezone: str, channels: list[str]
) -> dict[str, Floats]:
    """From the year before the span, for the hours whose weather that year has seen."""
    scope = Scope(Period(span.from_s - REFERENCE_DAYS * DAY_S, span.from_s), span, timezone=timezone, lead_in_days=0)
    history = HistoryReader(connection, scope).read(meter)
    expected = {}
    for channel in set(channels).intersection(BASELINE_CHANNELS):
        with suppress(CannotJudge):
            signature = signature_of(history, channel)
            hours = np.where(np.isfinite(signature.z), signature.expected, np.nan)[history.in_period]
            if np.isfinite(hours).any():
                expected[channel] = hours
    return expected
