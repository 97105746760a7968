"""Gathers each meter's rows and columns from a file of any shape."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.recordings.cells import LENGTH, VALUE, Cells, Key
from agent.recordings.guessing import guess
from agent.recordings.intervals import is_same_step
from agent.recordings.joining import Series, join_changes, join_samples
from agent.recordings.options import Options, Unreadable, shown
from agent.recordings.ordering import in_order
from agent.recordings.quantities import Quantity
from agent.recordings.recording import usual_interval_s
from agent.recordings.summer_time import stray_rows
from agent.recordings.units import Conversion


class MeterTable(NamedTuple):
    """One meter's values in order of time, as the file has them."""

    times_s: Sequence[float]
    addends: dict[str, list[Sequence[float]]]  # by channel; several where they are to be added
    lengths_s: Sequence[float] = ()  # of the rows' intervals, where the file states them
    notes: tuple[str, ...] = ()
    resampled: Sequence[str] = ()  # the channels whose values were repeated or thinned out to fit the rows


def meter_tables(cells: Cells) -> Iterator[tuple[Key, MeterTable]]:
    gateways = {gateway for gateway, _ in cells.rows_of}
    if cells.header.request.wide and len(cells.rows_of) > len(gateways):
        raise Unreadable("with --wide each column is a meter, but the rows name several meters too; leave out --wide")
    strays = stray_rows(cells)
    for key, all_rows in cells.rows_of.items():
        rows = [row for row in all_rows if row not in strays] if strays else all_rows
        if rows:
            yield from _by_quantity(cells, key, rows) if cells.header.quantities else _by_column(cells, key, rows)


def as_quantities(cells: Cells, options: Options, can_read_again: bool) -> Options | None:
    """The right options, where the column given as the meter names quantities such as power and return temperature."""
    header = cells.header
    if header.meter is None or len(header.channels) != 1 or header.request.wide:
        return None
    [column] = header.channels.values()
    named = {guessed.channel for _, meter in cells.rows_of if meter and (guessed := guess(meter))}
    if column.header == column.channel or column.channel not in named or len(named) < 2:
        return None
    quantity, value = f"quantity=#{header.meter + 1}", f"value=#{column.position + 1}"
    if not can_read_again or column.conversion != Conversion():
        raise Unreadable(
            f"{shown(header.cells[header.meter])} names quantities, not meters; write --column {shown(quantity)}"
            f" --column {shown(value)}, and give a unit as in --column {column.channel}=NAME:UNIT"
        )
    kept = [
        f"{target}={source}" for target, source in header.request.mappings if target not in ("meter", column.channel)
    ]
    return options._replace(columns=(*kept, quantity, value))


def _by_column(cells: Cells, key: Key, rows: Sequence[int]) -> Iterator[tuple[Key, MeterTable]]:
    """Where each column is a meter, those that are no meter's are shared, as the outdoor temperature is."""
    ordered = in_order(cells, rows)
    addends_of: dict[str | None, dict[str, list[Sequence[float]]]] = defaultdict(lambda: defaultdict(list))
    for name, values in ordered.columns.items():
        if (source := cells.sources.get(name)) and has_values(values):
            addends_of[source.meter][source.channel].append(values)
    shared = addends_of.pop(None, {})
    gateway, rows_meter = key
    for meter, addends in (addends_of or {rows_meter: {}}).items():
        table = MeterTable(ordered.times_s, {**shared, **addends}, ordered.columns.get(LENGTH, ()), ordered.notes)
        yield (gateway, meter), table


def _by_quantity(cells: Cells, key: Key, rows: Sequence[int]) -> Iterator[tuple[Key, MeterTable]]:
    gateway, meter = key
    rows_of: dict[Quantity, array[int]] = defaultdict(lambda: array("I"))
    for row in rows:
        rows_of[cells.quantities.used[cells.quantities.of_row[row]]].append(row)
    ordered = {quantity: in_order(cells, its_rows) for quantity, its_rows in rows_of.items()}
    on_change = cells.header.form.on_change
    for owner, quantities in _by_owner(list(ordered), named=meter is not None).items():
        series = [Series(one.channel, ordered[one].times_s, ordered[one].columns[VALUE]) for one in quantities]
        if LENGTH in cells.columns:
            series.append(Series(LENGTH, series[0].times_s, ordered[quantities[0]].columns[LENGTH]))
        joined = join_changes(series) if on_change else join_samples(series)
        addends = defaultdict(list)
        for one, values in zip(series, joined.columns, strict=True):
            if has_values(values):
                addends[one.channel].append(values)
        lengths_s = addends.pop(LENGTH, [()])[0]
        notes = tuple(note for one in quantities for note in ordered[one].notes)
        resampled = _at_another_pace(series, joined.times_s) if on_change else ()
        yield (gateway, owner or meter), MeterTable(joined.times_s, dict(addends), lengths_s, notes, resampled)


def _at_another_pace(series: list[Series], times_s: Sequence[float]) -> list[str]:
    step_s = usual_interval_s(times_s)
    return sorted({one.channel for one in series if not is_same_step(usual_interval_s(one.times_s), step_s)})


def _by_owner(quantities: list[Quantity], named: bool) -> dict[str, list[Quantity]]:
    """They are one meter's, unless a channel comes twice: then the rest of each name is taken for its meter.

    That is ruled out where a column has `named` the meter, or the user has mapped one of its quantities.
    """
    if not _rivals(quantities):
        return {"": quantities}
    shared = [one for one in quantities if one.mapped or one.channel == "outdoor_c"]
    owners = defaultdict(list)
    for one in quantities:
        if one not in shared:
            owners[one.owner].append(one)
    is_one_meter = named or any(one.mapped and one.channel != "outdoor_c" for one in shared)
    for group in (quantities,) if is_one_meter else (shared, *owners.values()):
        if rivals := _rivals(group):
            names, channel = " and ".join(shown(one.label) for one in rivals[:4]), rivals[0].channel
            raise Unreadable(f"{names} could each be {channel}; choose with --column {channel}=NAME")
    return {owner: [*own, *shared] for owner, own in owners.items()}


def _rivals(quantities: list[Quantity]) -> list[Quantity]:
    counts = Counter(one.channel for one in quantities if not one.mapped)
    channel = next((channel for channel, count in counts.items() if count > 1), None)
    return [one for one in quantities if one.channel == channel]


def added(addends: list[Sequence[float]], lenient: bool) -> Sequence[float]:
    """A counter needs all its tariffs; of an interval's consumption, a tariff that did not apply may be empty."""
    if len(addends) == 1:
        return addends[0]
    rows = ([value for value in row if not (lenient and math.isnan(value))] for row in zip(*addends, strict=True))
    return array("d", (round(sum(row), 9) if row else math.nan for row in rows))


def has_values(values: Sequence[float]) -> bool:
    return not all(map(math.isnan, values))
