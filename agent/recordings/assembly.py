"""Makes a recording of one meter's table, once the file's meaning is settled."""

import math
import operator
from array import array
from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from itertools import islice, pairwise

from agent.channels import COUNTERS
from agent.recordings.cells import LENGTH
from agent.recordings.consumption import RATES
from agent.recordings.intervals import HOUR_S, lengths_as_stated, lengths_from_steps, lengths_of_amounts, spread_amounts
from agent.recordings.joining import Series, join_times
from agent.recordings.meaning import Meaning
from agent.recordings.meters import MeterTable, added, has_values
from agent.recordings.options import Unreadable
from agent.recordings.recording import Recording, in_channel_order

OPENING_READINGS = 200  # after the opening zeros, that show a counter's pace
OPENING_JUMP = 10  # a rise from zero that is this many times their fastest is no consumption

Columns = dict[str, Sequence[float]]


def assemble(table: MeterTable, meaning: Meaning, zone: tzinfo | None, file_notes: list[str]) -> Recording:
    notes = [*file_notes, *table.notes]
    times_s = table.times_s
    columns = {name: added(addends, lenient=name in meaning.per_interval) for name, addends in table.addends.items()}
    _drop_zero_rows(columns, notes)
    consumed = {channel: columns.pop(channel) for channel in meaning.per_interval if channel in columns}
    if resampled := [channel for channel in table.resampled if channel in consumed]:
        raise Unreadable(
            f"{' and '.join(resampled)} cannot be added up as each row's consumption, since its states come at another"
            " pace than the rows; give a counter's readings, with --no-per-interval"
        )
    for channel in sorted(columns.keys() & COUNTERS.keys()):
        columns[channel] = _without_opening_zeros(channel, columns[channel], times_s, notes)
    spread = [] if table.lengths_s else _spread_slower_amounts(times_s, consumed, meaning.stamps_end, zone)
    if spread:
        notes.append(
            f"spread {' and '.join(spread)} evenly over the rows of the more frequent consumption, and derived no power"
            " or flow from it"
        )
    lengths_s: Sequence[float] = ()
    if consumed or (meaning.stamps_end and columns.keys() - COUNTERS.keys()):
        times_s, lengths_s = _settle_intervals(table, columns, consumed, meaning.stamps_end, zone)
    _add_rates(columns, {channel: consumed[channel] for channel in consumed if channel not in spread}, lengths_s, notes)
    return Recording(
        times_s,
        in_channel_order({channel: values for channel, values in columns.items() if has_values(values)}),
        consumed={channel: _without_negatives(channel, amounts, notes) for channel, amounts in consumed.items()},
        ends_s=array("d", map(sum, zip(times_s, lengths_s, strict=True))) if consumed else (),
        notes=tuple(notes),
    )


def _rows_with_amounts(consumed: Columns) -> list[int]:
    return [row for row, amounts in enumerate(zip(*consumed.values(), strict=True)) if has_values(amounts)]


def _spread_slower_amounts(
    times_s: Sequence[float], consumed: Columns, stamps_end: bool, zone: tzinfo | None
) -> list[str]:
    """A row has one length, so a day's volume beside hourly energy is shared among its hours. Returns those changed."""
    if len(consumed) < 2:
        return []
    rows = _rows_with_amounts(consumed)
    spread = {channel: spread_amounts(times_s, consumed[channel], rows, stamps_end, zone) for channel in consumed}
    changed = {channel: amounts for channel, amounts in spread.items() if amounts is not None}
    consumed.update(changed)
    return list(changed)


def _settle_intervals(
    table: MeterTable, columns: Columns, consumed: Columns, stamps_end: bool, zone: tzinfo | None
) -> tuple[Sequence[float], Sequence[float]]:
    """The rows' starts, and how long the amounts that start then last. It moves the values to those rows."""
    times_s = table.times_s
    if table.lengths_s:
        row_lengths_s = lengths_as_stated(times_s, table.lengths_s, zone)
        amount_lengths_s: Sequence[float] = row_lengths_s
    else:
        row_lengths_s = lengths_from_steps(times_s, stamps_end, zone)
        amount_lengths_s = lengths_of_amounts(times_s, row_lengths_s, _rows_with_amounts(consumed), stamps_end, zone)
    if not stamps_end:
        return times_s, amount_lengths_s
    row_starts_s = array("d", map(operator.sub, times_s, row_lengths_s))
    amount_starts_s = array("d", map(operator.sub, times_s, amount_lengths_s))
    # A gauge moves to its interval's start, but a counter was read at the end.
    series = [Series(name, times_s if name in COUNTERS else row_starts_s, values) for name, values in columns.items()]
    series += [Series(name, amount_starts_s, amounts) for name, amounts in consumed.items()]
    joined = join_times([*series, Series(LENGTH, amount_starts_s, amount_lengths_s)])
    *moved, lengths_s = joined.columns
    for one, values in zip(series, moved, strict=True):
        (consumed if one.channel in consumed else columns)[one.channel] = values
    return joined.times_s, lengths_s


def _add_rates(columns: Columns, consumed: Columns, lengths_s: Sequence[float], notes: list[str]) -> None:
    """An interval's consumption is its mean power or flow too. Export counts against it, as on a meter."""
    addends_of: dict[str, list[Sequence[float]]] = defaultdict(list)
    for channel, amounts in consumed.items():
        rate, sign = ("power_kw", -1) if channel == "export_energy_kwh" else (RATES[channel], 1)
        hourly = (sign * amount * HOUR_S / length_s for amount, length_s in zip(amounts, lengths_s, strict=True))
        addends_of[rate].append(array("d", (round(value, 9) + 0.0 for value in hourly)))  # + 0.0 turns -0 into 0
    rates = {rate: added(addends, lenient=True) for rate, addends in addends_of.items()}
    counts = {rate: len(derived) - sum(map(math.isnan, derived)) for rate, derived in rates.items()}
    for rate, derived in rates.items():
        if 2 * counts[rate] <= max(counts.values()):  # each of its amounts may span several rows
            notes.append(f"derived no {rate}, since its consumption is blank in most rows")
            continue
        pairs = zip(columns.get(rate, derived), derived, strict=True)
        columns[rate] = array("d", (other if math.isnan(own) else own for own, other in pairs))


def _drop_zero_rows(columns: Columns, notes: list[str]) -> None:
    """No plant has both pipes at exactly 0 °C and nothing else but zeros: the logger got no answer."""
    if not {"supply_c", "return_c"} <= columns.keys() or 0 not in columns["supply_c"]:
        return
    zeros = (row for row, value in enumerate(columns["supply_c"]) if value == 0 == columns["return_c"][row])
    rows = [row for row in zeros if not any(abs(column[row]) > 0 for column in columns.values())]
    if rows and len(rows) < len(columns["supply_c"]):
        notes.append(f"left out {len(rows)} of the rows, which hold only zeros, also for both temperatures")
        for channel, column in columns.items():
            columns[channel] = kept = array("d", column)
            for row in rows:
                kept[row] = math.nan


def _without_opening_zeros(
    channel: str, values: Sequence[float], times_s: Sequence[float], notes: list[str]
) -> Sequence[float]:
    """A logger writes 0 until its meter is connected, and the jump to the meter's reading is no consumption."""
    first = next((row for row, value in enumerate(values) if value > 0), 0)
    zeros = [row for row in range(first) if values[row] == 0]
    if not zeros:
        return values
    rows = islice((row for row in range(first, len(values)) if values[row] > 0), OPENING_READINGS)
    rates = [(values[later] - values[row]) / (times_s[later] - times_s[row]) for row, later in pairwise(rows)]
    if not 0 < OPENING_JUMP * max(rates, default=0) < values[first] / (times_s[first] - times_s[zeros[-1]]):
        return values
    notes.append(f"left out the zeros before the first reading of {channel}, since the jump to it is no consumption")
    return array("d", [math.nan]) * first + array("d", values[first:])


def _without_negatives(channel: str, amounts: Sequence[float], notes: list[str]) -> Sequence[float]:
    if count := sum(amount < 0 for amount in amounts):
        notes.append(f"left {count} negative values of {channel} out of its total")
        return array("d", (math.nan if amount < 0 else amount for amount in amounts))
    return amounts
