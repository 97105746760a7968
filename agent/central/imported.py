"""Writes hours of history, and a region's outdoor temperature, in bulk."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sqlalchemy import Boolean, Connection, Engine, select

from agent.central.collector.booking import book_once
from agent.central.dialects import append, upsert, writing
from agent.central.gateways import lock_gateways, register_meters
from agent.central.schema import COUNTER_CHANNELS, IMPORTED_STREAM, meters, weather, windows
from agent.errors import InputError

_FIXED = {"stream": IMPORTED_STREAM, "seq": 0, "variant": 0, "seconds": 3600, "synced": True}


class Reading(NamedTuple):
    time_s: float
    value: float


def readings_before(engine: Engine, gateway: str, meter: str, first_s: float, interval_s: float) -> dict[str, Reading]:
    """Each counter's imported reading from before the hour that `first_s` ends or lies in.

    It looks back one interval only: over a longer gap, a file that is imported later would be counted twice.
    """
    hour_s = (math.ceil(first_s / 3600) - 1) * 3600
    stored = _readings(engine, gateway, meter, hour_s - max(3600, 1.5 * interval_s), hour_s - 1)
    return {channel: reading for channel, reading, _ in stored}


def readings_after(engine: Engine, gateway: str, meter: str, last_s: float, interval_s: float) -> dict[str, Reading]:
    """Likewise from after the hour of `last_s`, where the growth up to that reading is not booked yet."""
    hour_s = (math.ceil(last_s / 3600) - 1) * 3600
    stored = _readings(engine, gateway, meter, hour_s + 1, hour_s + max(3600, 1.5 * interval_s))
    nearest = {channel: (reading, span_s) for channel, reading, span_s in reversed(stored)}
    return {
        channel: reading
        for channel, (reading, span_s) in nearest.items()
        if reading.time_s - span_s - last_s > interval_s / 2
    }


def _readings(engine: Engine, gateway: str, meter: str, from_s: float, to_s: float) -> list[tuple[str, Reading, float]]:
    """Of the hours that start between the two, in order; each with its channel and the span of its hour's growth."""
    query = (
        select(windows)
        .join_from(meters, windows, windows.c.meter_id == meters.c.id)
        .where(meters.c.gateway == gateway, meters.c.meter == meter, windows.c.stream == IMPORTED_STREAM)
        .where(windows.c.start_s.between(int(from_s), int(to_s)))
        .order_by(windows.c.start_s)
    )
    with engine.connect() as connection:
        return [
            (channel, Reading(hour["start_s"] + 3600, hour[f"{channel}_last"]), hour[f"{channel}_span_s"] or 0)
            for hour in connection.execute(query).mappings()
            for channel in COUNTER_CHANNELS
            if hour[f"{channel}_last"] is not None
        ]


def write_hours(
    engine: Engine,
    gateway: str,
    meter: str,
    kind: str,
    starts_s: ArrayLike,
    columns: Mapping[str, ArrayLike],
    region: str | None = None,
) -> int:
    """Stores one meter's hours in one transaction and returns how many were new or changed.

    `columns` are named as in `schema.windows`, with NaN for what is missing; `coverage` defaults to 1.
    A value replaces the one imported earlier for that hour, and a missing one leaves it.
    """
    starts = np.asarray(starts_s, dtype=np.int64).tolist()
    columns = {"coverage": np.ones(len(starts)), **columns}
    values = np.column_stack([np.asarray(column, dtype=float) for column in columns.values()])
    cells = values.astype(object)
    booleans = [isinstance(windows.c[name].type, Boolean) for name in columns]
    cells[:, booleans] = values[:, booleans] != 0
    cells[~np.isfinite(values)] = None
    with writing(engine) as connection:
        meter_id = _meter_id(connection, gateway, meter, kind, region)
        earlier = select(windows.c.start_s, *(windows.c[name] for name in columns)).where(
            windows.c.meter_id == meter_id,
            windows.c.start_s.between(min(starts, default=0), max(starts, default=0)),
            windows.c.stream == IMPORTED_STREAM,
        )
        stored = {row[0]: list(row[1:]) for row in connection.execute(earlier)}
        names = ("meter_id", "start_s", *_FIXED, *columns)
        new, changed = [], []
        for start_s, row in zip(starts, cells.tolist(), strict=True):
            before = stored.get(start_s)
            if before is None:
                new.append((meter_id, start_s, *_FIXED.values(), *row))
            elif (row := [old if now is None else now for old, now in zip(before, row, strict=True)]) != before:
                changed.append(dict(zip(names, (meter_id, start_s, *_FIXED.values(), *row), strict=True)))
        append(connection, windows, names, new)
        upsert(connection, windows, changed)
        if new or changed:  # they may fill an outage whose growth the gateway has reported too
            book_once(connection, [meter_id])
    return len(new) + len(changed)


def write_weather(engine: Engine, region: str, starts_s: ArrayLike, outdoor_c: ArrayLike) -> tuple[int, int]:
    """Stores hourly temperatures, less the NaNs. Returns how many were new, and how many replaced another value."""
    hours = zip(np.asarray(starts_s, dtype=np.int64).tolist(), np.asarray(outdoor_c, dtype=float).tolist(), strict=True)
    with writing(engine) as connection:
        earlier = connection.execute(select(weather.c.time_s, weather.c.outdoor_c).where(weather.c.region == region))
        stored = {row.time_s: row.outdoor_c for row in earlier}
        rows = [
            {"region": region, "time_s": start_s, "outdoor_c": value}
            for start_s, value in hours
            if np.isfinite(value) and stored.get(start_s) != value
        ]
        upsert(connection, weather, rows)
    replaced = sum(row["time_s"] in stored for row in rows)
    return len(rows) - replaced, replaced


def _meter_id(connection: Connection, gateway: str, meter: str, kind: str, region: str | None) -> int:
    row = register_meters(connection, lock_gateways(connection, [gateway]), {(gateway, meter): kind})[gateway, meter]
    if row["kind"] != kind:
        raise InputError(
            f"{gateway}/{meter} is stored as {row['kind']}, not {kind}; give another meter its own --gateway or --meter"
        )
    if region and region != row["region"]:
        connection.execute(meters.update().where(meters.c.id == row["id"]).values(region=region))
    return int(row["id"])
