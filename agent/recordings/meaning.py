"""Settles what a file's values and times stand for: readings or consumption, and an interval's start or end."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from agent.channels import COUNTERS
from agent.recordings.cells import Cells
from agent.recordings.columns import Header
from agent.recordings.consumption import OFTEN, RATES, is_consumption, share_of_falls
from agent.recordings.intervals import DAY_S, HOUR_S, ends_whole
from agent.recordings.meters import MeterTable, added, has_values
from agent.recordings.names import edge, plain_name
from agent.recordings.options import Options, Unreadable

JUDGED_METERS = 50


class Meaning(NamedTuple):
    per_interval: list[str]  # the counter channels that hold each interval's consumption
    stamps_end: bool  # each time ends its row's interval


def settle_meaning(tables: Iterable[MeterTable], cells: Cells, options: Options) -> Meaning:
    """One file has one meaning, so its meters vote. The file's notes get what was decided here."""
    judged = list(islice(tables, JUDGED_METERS))
    per_interval = _per_interval(judged, cells.header, options, cells.notes)
    return Meaning(per_interval, _stamps_end(judged, cells, options, bool(per_interval)))


def _per_interval(tables: list[MeterTable], header: Header, options: Options, notes: list[str]) -> list[str]:
    stated = header.form.per_interval if options.per_interval is None else options.per_interval
    if stated is False:
        return []
    present = [channel for channel in COUNTERS if any(channel in table.addends for table in tables)]
    verdicts = {channel: _majority(tables, channel, stated or _suggested(header, channel)) for channel in present}
    counters = [channel for channel in present if verdicts[channel] is False]
    if stated:
        if counters:
            notes.append(
                f"took {' and '.join(counters)} per interval, as told, though the values rise like a counter's"
            )
        return present
    # A channel whose values show nothing follows the others, or else the header.
    if not any(verdicts.values()) and (counters or not header.states_intervals):
        _question_counters([channel for channel in present if verdicts[channel] is None], tables, header, notes)
        return []
    if consumed := [channel for channel in present if channel not in counters]:
        notes.append(
            f"took {' and '.join(consumed)} as each interval's consumption (--per-interval), since the values do not"
            " run like a counter's; --no-per-interval takes them as counter readings"
        )
    return consumed


def _suggested(header: Header, channel: str) -> bool | None:
    """Whether the header suggests consumption; None if it suggests nothing."""
    if header.states_intervals:
        return True
    return False if _has_own_name(header, channel) else None


def _has_own_name(header: Header, channel: str) -> bool:
    return channel in header.channels and header.channels[channel].header == channel


def _majority(tables: list[MeterTable], channel: str, expected: bool | None) -> bool | None:
    """Whether more meters' values look like consumption than like a counter's; None for a draw."""
    votes = Counter(_vote(table, channel, expected) for table in tables if channel in table.addends)
    return None if votes[True] == votes[False] else votes[True] > votes[False]


def _vote(table: MeterTable, channel: str, expected: bool | None) -> bool | None:
    addends = table.addends[channel]
    values = added(addends, lenient=False)
    rates = table.addends.get(RATES.get(channel, ""))
    return is_consumption(
        table.times_s, values if has_values(values) else addends[0], rates[0] if rates else None, expected
    )


def _question_counters(unclear: list[str], tables: list[MeterTable], header: Header, notes: list[str]) -> None:
    """Notes the channels that may be consumption after all, and refuses those that often fall.

    A column that has a counter's own name is never refused, and is noted only if it falls.
    """
    doubted = []
    must_refuse = False
    for channel in unclear:
        columns = [table.addends[channel][0] for table in tables if channel in table.addends]
        if not _has_own_name(header, channel):
            doubted.append(channel)
            must_refuse |= min(map(share_of_falls, columns)) >= OFTEN
        elif any(map(_falls, columns)):
            doubted.append(channel)
    names = " and ".join(doubted)
    if must_refuse:
        raise Unreadable(
            f"the values of {names} often fall, unlike a counter's; add --per-interval if each is its row's"
            " consumption, or else --no-per-interval"
        )
    if doubted:
        notes.append(f"took {names} as counter readings; for each row's consumption, add --per-interval")


def _falls(values: Sequence[float]) -> bool:
    return share_of_falls(values) > 0 or any(0 < after < before for before, after in pairwise(values))


def _stamps_end(tables: list[MeterTable], cells: Cells, options: Options, has_consumption: bool) -> bool:
    header, zone, notes = cells.header, cells.times.zone, cells.notes
    if header.states_intervals:
        return False
    if options.stamps:
        return options.stamps == "end"
    named_end = any(edge(plain_name(header.cells[place])) == "end" for place in header.time)
    whole_days = all(ends_whole(DAY_S, table.times_s, zone) for table in tables)
    evident = whole_days and (has_consumption or cells.times.has_hour_24)
    if header.form.stamps == "end" or named_end or evident:
        notes.append("took each time as the end of its interval (--stamps end); --stamps start takes it as the start")
        return True
    would_move = has_consumption or any(table.addends.keys() - COUNTERS.keys() for table in tables)
    if would_move and (whole_days or all(ends_whole(HOUR_S, table.times_s, zone) for table in tables)):
        edge_name = "midnight" if whole_days else "a full hour"
        notes.append(
            f"found times from just after {edge_name} to {edge_name}; if each ends its interval, add --stamps end"
        )
    return False
