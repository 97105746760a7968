"""Keeps the counters' deltas in `windows` free of repeats, so that they add up."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter

from sqlalchemy import Connection, func, select, text

from agent.central.collector.overlaps import Entry, Filling, only_rises, repeated_growth, streams_meet, with_filling
from agent.central.dialects import Row, as_dicts, update_by_key
from agent.central.schema import COUNTER_CHANNELS, IMPORTED_STREAM, gateways, meters, windows

_LARGEST = 1e15  # beyond any register
_SHORTEST_OUTAGE_S = 1800  # that matters: an imported hour stands only where no sample was taken in it
_KEY = [column.name for column in windows.primary_key]
_BOOKED_PARTS = ("delta", "span_s", "sent_delta", "sent_span_s")
_COLUMNS = [
    *_KEY,
    *("seconds", "synced", "reset", "serial", "coverage"),
    *(f"{channel}_{part}" for channel in COUNTER_CHANNELS for part in ("last", "to_s", *_BOOKED_PARTS)),
]
# For each meter of a JSON object, its windows from the last one with a counter before the time given.
_SINCE = f"""
    w.meter_id = CAST(j.key AS integer) AND w.stream <> '' AND w.start_s >= coalesce((
        SELECT p.start_s FROM windows p
        WHERE p.meter_id = CAST(j.key AS integer) AND p.start_s < CAST(j.value AS bigint) AND p.stream <> ''
            AND coalesce({", ".join(f"p.{channel}_last" for channel in COUNTER_CHANNELS)}) IS NOT NULL
        ORDER BY p.start_s DESC LIMIT 1
    ), CAST(j.value AS bigint))
"""
_SELECTED = ", ".join(f"w.{name}" for name in _COLUMNS)
# Both forms make the planner go meter by meter.
_RECENT = {
    "sqlite": f"SELECT {_SELECTED} FROM json_each(:since) j CROSS JOIN windows w WHERE {_SINCE}",
    "postgresql": f"""SELECT w.* FROM json_each_text(CAST(:since AS json)) j,
        LATERAL (SELECT {_SELECTED} FROM windows w WHERE {_SINCE} OFFSET 0) w""",
}


def counted_since_s(start_s: int, window: Row) -> int | None:
    """The earliest time that a window's counters reach back to; None if it has none."""
    channels = [channel for channel in COUNTER_CHANNELS if window.get(f"{channel}_delta") is not None]
    if not channels:
        return None
    return min(start_s, *(int(_from_and_to_s(start_s, window, channel)[0]) for channel in channels))


def may_hold_imported_hours(connection: Connection, meter_id: int, window: Row, since_s: int) -> bool:
    """Whether one of the window's counters spans an outage, which imported hours may have filled."""
    longest_s = max(window.get(f"{channel}_span_s") or 0 for channel in COUNTER_CHANNELS)
    if not window["synced"] or longest_s <= window["seconds"] + _SHORTEST_OUTAGE_S:
        return False
    imported = select(windows.c.seq).filter_by(meter_id=meter_id, stream=IMPORTED_STREAM)
    return connection.scalar(imported.where(windows.c.start_s >= since_s).limit(1)) is not None


def meters_in_doubt(connection: Connection, since_s: Mapping[int, int]) -> set[int]:
    """Of the meters that have new windows since these times, those whose counters do not simply go on."""
    if not since_s:
        return set()
    recent = as_dicts(connection.execute(text(_RECENT[connection.dialect.name]), {"since": json.dumps(since_s)}))
    by_meter = defaultdict(list)
    for row in sorted(recent, key=itemgetter("start_s")):
        by_meter[row["meter_id"]].append(row)
    return {meter_id for meter_id, rows in by_meter.items() if not _simply_go_on(rows)}


def book_once(connection: Connection, meter_ids: Iterable[int]) -> None:
    """Judges these meters' whole histories anew, from the deltas as they were sent. Hold their gateways' locks."""
    collected = select(*windows.c[tuple(_COLUMNS)]).where(windows.c.stream != IMPORTED_STREAM)
    for meter_id in meter_ids:
        same = _under_every_gateway_id(connection, meter_id)
        if not (rows := as_dicts(connection.execute(collected.where(windows.c.meter_id.in_(same))))):
            continue
        imported = [row for one in same for row in _imported_hours(connection, one)]
        for channel in COUNTER_CHANNELS:
            update_by_key(connection, windows, _changes(rows, imported, channel))


def as_sent(window: Row) -> Row:
    """A row of `windows` as it was before any repeat was taken off."""
    sent = window
    for channel in COUNTER_CHANNELS:
        if window[f"{channel}_sent_delta"] is not None:
            sent = sent | {f"{channel}_{part}": window[f"{channel}_sent_{part}"] for part in ("delta", "span_s")}
    return sent


def _under_every_gateway_id(connection: Connection, meter_id: int) -> list[int]:
    """A meter gets a new row when its gateway gets a new id, but its counter goes on."""
    named = select(meters.c.id).join(gateways, gateways.c.gateway == meters.c.gateway)
    present_id = func.coalesce(gateways.c.renamed_to, gateways.c.gateway)
    own = named.with_only_columns(meters.c.meter, present_id).where(meters.c.id == meter_id)
    meter, gateway = connection.execute(own).one()
    of_gateway = (gateways.c.gateway == gateway) | (gateways.c.renamed_to == gateway)
    return list(connection.scalars(named.where(of_gateway, meters.c.meter == meter)))


def _imported_hours(connection: Connection, meter_id: int) -> list[Row]:
    """Those that count in a sum, since nothing was collected for them."""
    query = text(f"SELECT {_SELECTED} FROM meter_windows w WHERE w.meter_id = :meter_id AND w.stream = ''")
    return as_dicts(connection.execute(query, {"meter_id": meter_id}))


def _simply_go_on(rows: Sequence[Row]) -> bool:
    one_stream = len({row["stream"] for row in rows}) == 1
    for channel in COUNTER_CHANNELS:
        last, delta, sent_delta = f"{channel}_last", f"{channel}_delta", f"{channel}_sent_delta"
        if any(row[sent_delta] is not None for row in rows):
            return False
        readings = [(row[last], row[delta]) for row in rows if row[last] is not None and row[delta] is not None]
        if one_stream and only_rises(readings):  # nearly always, so it is worth making no entries
            continue
        entries = [_entry(row, channel) for row in rows if _has_counter(row, channel)]
        if streams_meet(entries) or any(repeated_growth(entries)):
            return False
    return True


def _changes(rows: Iterable[Row], imported: Sequence[Row], channel: str) -> list[Row]:
    counted = [row for row in rows if _has_counter(row, channel)]
    sent = [as_sent(row) for row in counted]
    entries = [_entry(row, channel) for row in sent]
    filling = [
        Filling(*_from_and_to_s(row["start_s"], row, channel), row[f"{channel}_delta"])
        for row in imported
        if row[f"{channel}_delta"]
    ]
    repeats = with_filling(entries, repeated_growth(entries), filling)
    delta, span_s, sent_delta, sent_span_s = (f"{channel}_{part}" for part in _BOOKED_PARTS)
    changes = []
    for row, original, repeated in zip(counted, sent, repeats, strict=True):
        booked = {delta: original[delta], span_s: original[span_s], sent_delta: None, sent_span_s: None}
        if repeated:
            rest = round(original[delta] - repeated, 6)
            booked = {delta: rest, span_s: None, sent_delta: original[delta], sent_span_s: original[span_s]}
        if any(row[name] != value for name, value in booked.items()):
            changes.append({name: row[name] for name in _KEY} | booked)
    return changes


def _has_counter(row: Row, channel: str) -> bool:
    last, delta = row[f"{channel}_last"], row[f"{channel}_delta"]
    return last is not None and delta is not None and abs(last) < _LARGEST and 0 <= delta < _LARGEST


def _entry(row: Row, channel: str) -> Entry:
    from_s, to_s = _from_and_to_s(row["start_s"], row, channel)
    return Entry(
        stream=row["stream"],
        seq=row["seq"],
        start_s=row["start_s"],
        from_s=from_s,
        to_s=to_s,
        last=row[f"{channel}_last"],
        delta=row[f"{channel}_delta"],
        synced=bool(row["synced"]),
        reset=bool(row["reset"]),
        serial=row["serial"],
        coverage=row["coverage"] or 0.0,
    )


def _from_and_to_s(start_s: int, window: Row, channel: str) -> tuple[float, float]:
    """What is not known is taken from the window's own bounds."""
    to_s, span_s = window.get(f"{channel}_to_s"), window.get(f"{channel}_span_s")
    if to_s is None:
        to_s = start_s + window["seconds"]
    return to_s - (window["seconds"] if span_s is None else span_s), to_s
