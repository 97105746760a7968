"""What a ranking looks at: the meters, the reference and the period."""

import itertools
import math
import statistics
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from agent.central.schema import episodes, gateways, meters, windows
from agent.errors import InputError
from agent.messages import GATEWAY_METER, iso_time

MeterKey = tuple[str, str]  # gateway and meter

HOUR_S = 3600
DAY_S = 86400
PERIOD_DAYS = 28
REFERENCE_DAYS = 365
LEAD_IN_DAYS = 371  # read before the period whatever the reference, so that models know what led up to it
MAX_SPAN_DAYS = 3660
NO_METER_ID = -1

_TOGETHER_S = 7 * DAY_S  # meters whose data end this near each other end together
_WITNESS_SHARE = 0.1  # of the meters
_FEW_METERS = 20  # up to here, each meter's last windows are looked at
_LAST_WINDOWS = 30
_MAX_STRAYS = 4
_STRAY_STEPS = 5  # the gap before a stray window, in the meter's usual steps


class Meter(NamedTuple):
    id: int
    gateway: str
    meter: str
    kind: str
    region: str

    @property
    def name(self) -> str:
        return f"{self.gateway}/{self.meter}"

    @property
    def key(self) -> MeterKey:
        return self.gateway, self.meter


class Period(NamedTuple):
    from_s: int
    to_s: int  # excluded

    @property
    def days(self) -> float:
        return (self.to_s - self.from_s) / DAY_S

    def in_whole_hours(self) -> "Period":
        return Period(_floor(self.from_s, HOUR_S), _ceil(self.to_s, HOUR_S))

    def __str__(self) -> str:
        return "..".join(iso_time(time_s).removesuffix("T00:00:00Z") for time_s in self)


class Scope(NamedTuple):
    reference: Period  # what counts as normal
    period: Period  # what is judged
    now_s: float = 0.0
    timezone: str = "UTC"  # of the weekly schedules
    country: str | None = None  # whose public holidays count as Sundays
    return_limit_c: float = 50.0
    keep_url: str | None = None  # the database that keeps fits and the fault library; None keeps nothing
    refit: bool = False  # whether to pass over kept fits
    cooling_target_k: float | None = None  # None takes it from the fleet
    chilled_target_k: float | None = None  # the same for district cooling
    flow_price: float | None = None  # of a m³
    energy_price: float | None = None  # of a kWh
    lead_in_days: int = LEAD_IN_DAYS

    @property
    def span(self) -> Period:
        """The whole UTC days that a history covers."""
        from_s = min(self.reference.from_s, self.period.from_s - self.lead_in_days * DAY_S)
        return Period(_floor(from_s, DAY_S), _ceil(max(self.reference.to_s, self.period.to_s), DAY_S))


def list_meters(connection: Connection) -> list[Meter]:
    """A gateway that has sent no meter's data yet stands in the list itself, so that its silence shows."""
    found = [Meter(*row) for row in connection.execute(select(*(meters.c[name] for name in Meter._fields)))]
    with_meter = select(meters.c.id).where(meters.c.gateway == gateways.c.gateway).exists()
    bare = select(gateways.c.gateway).where(
        ~with_meter, gateways.c.renamed_to.is_(None), gateways.c.retired_s.is_(None)
    )
    found += [Meter(NO_METER_ID, name, GATEWAY_METER, "sensor", name) for name in connection.scalars(bare)]
    return sorted(found, key=lambda meter: meter.key)


def choose_periods(
    connection: Connection,
    reference: tuple[int, int] | None,
    period: tuple[int, int] | None,
    now_s: float,
    needs_reference: bool = True,
) -> tuple[Period, Period]:
    """Cuts both to the days that the database holds. By default its last four weeks, against the year before them."""
    extent = data_extent(connection, now_s)
    if period is None:
        held_days = Period(extent.held.from_s, extent.end_s).days
        days = min(PERIOD_DAYS, max(1, round(held_days / 3) if needs_reference else math.ceil(held_days)))
        from_s = _ceil(extent.end_s, DAY_S) - days * DAY_S
        if reference is not None and from_s < reference[1] < extent.end_s:
            from_s = reference[1]
        period = (from_s, extent.end_s)
    if reference is None:
        reference = (period[0] - REFERENCE_DAYS * DAY_S, period[0])
    return cut_periods(reference, period, extent.held)


def cut_periods(reference: tuple[int, int], period: tuple[int, int], held: Period) -> tuple[Period, Period]:
    chosen = _cut(reference, held), _cut(period, held)
    if max(part.to_s for part in chosen) - min(part.from_s for part in chosen) > MAX_SPAN_DAYS * DAY_S:
        raise InputError(f"the reference and the period must lie within {MAX_SPAN_DAYS} days; the data are from {held}")
    return chosen


class Extent(NamedTuple):
    held: Period  # what a reference or period is cut to
    end_s: int  # where the fleet's data end, less a mistyped date or a clock that ran ahead
    beyond: int  # how many meters have something more than a week later


class _Readings(NamedTuple):
    """The starts of a meter's first and last windows."""

    meter_id: int
    first_s: int
    last_but_one_s: int | None
    last_s: int

    @property
    def reach_s(self) -> int:
        """A day's reading stands for the whole of that day."""
        daily = self.last_but_one_s is not None and abs(self.last_s - self.last_but_one_s - DAY_S) <= HOUR_S
        return self.last_s + DAY_S - 1 if daily else self.last_s


def data_extent(connection: Connection, now_s: float) -> Extent:
    fleet = _first_and_last_readings(connection)
    flagged = select(func.min(episodes.c.raised_s), func.max(episodes.c.raised_s)).group_by(episodes.c.gateway)
    flags_s = [time_s for row in connection.execute(flagged) for time_s in row]
    firsts_s = [meter.first_s for meter in fleet]
    if len(fleet) <= _FEW_METERS:
        lasts_s = [_last_before_strays(connection, meter.meter_id) for meter in fleet]
    else:
        lasts_s = [meter.last_s for meter in fleet]

    last_s = _common_end_s(lasts_s or flags_s or [int(now_s)], now_s)
    last_s = max(time_s for time_s in (last_s, *flags_s) if time_s <= last_s + _TOGETHER_S)
    end_s = _floor(last_s, HOUR_S) + HOUR_S
    if end_s % DAY_S == HOUR_S and end_s - min(firsts_s, default=end_s) > _TOGETHER_S:
        end_s -= HOUR_S  # a reading at midnight closes a day, and must not cost the period one

    # A period that is asked for may reach all that is not in the future.
    reaches_s = [last_s, *flags_s, *(meter.reach_s for meter in fleet)]
    reach_s = max(time_s for time_s in reaches_s if time_s <= max(now_s, end_s) + DAY_S)
    held = Period(_floor(min([last_s, *firsts_s, *flags_s]), DAY_S), _floor(reach_s, HOUR_S) + HOUR_S)
    return Extent(held, end_s, beyond=sum(meter.last_s > end_s + _TOGETHER_S for meter in fleet))


def _first_and_last_readings(connection: Connection) -> list[_Readings]:
    """Of the meters that have any."""
    own = select(windows.c.start_s).where(windows.c.meter_id == meters.c.id, windows.c.synced).limit(1)
    first, last = own.order_by(windows.c.start_s), own.order_by(windows.c.start_s.desc())
    query = select(meters.c.id, *(column.scalar_subquery() for column in (first, last.offset(1), last)))
    return [meter for meter in map(_Readings._make, connection.execute(query)) if meter.first_s is not None]


def _common_end_s(lasts_s: list[int], now_s: float) -> int:
    """The latest end that a tenth of the meters share, and two at least; else simply the latest."""
    past_s = [last_s for last_s in lasts_s if last_s <= now_s + DAY_S]
    lasts_s = sorted(past_s if 2 * len(past_s) >= len(lasts_s) else lasts_s, reverse=True)
    witnesses = max(2, math.ceil(_WITNESS_SHARE * len(lasts_s)))
    shared_s = (
        last_s
        for last_s, other_s in zip(lasts_s, lasts_s[witnesses - 1 :], strict=False)
        if last_s - other_s <= _TOGETHER_S
    )
    return next(shared_s, lasts_s[0])


def _last_before_strays(connection: Connection, meter_id: int) -> int:
    """Strays are a few windows that come long after all the others."""
    query = select(windows.c.start_s).filter_by(meter_id=meter_id, synced=True).order_by(windows.c.start_s.desc())
    starts_s: list[int] = list(connection.scalars(query.limit(_LAST_WINDOWS)))
    steps_s = [later - earlier for later, earlier in itertools.pairwise(starts_s)]
    if len(steps_s) <= 2 * _MAX_STRAYS:
        return starts_s[0]
    long_s = max(_TOGETHER_S, _STRAY_STEPS * statistics.quantiles(steps_s, n=4)[-1])
    strays = max((place + 1 for place in range(_MAX_STRAYS) if steps_s[place] > long_s), default=0)
    return starts_s[strays]


def _cut(period: tuple[int, int], held: Period) -> Period:
    whole = Period(*period).in_whole_hours()
    cut = Period(max(whole.from_s, held.from_s), min(whole.to_s, held.to_s))
    return cut if cut.days > 0 else whole


def _floor(time_s: int, step_s: int) -> int:
    return time_s // step_s * step_s


def _ceil(time_s: int, step_s: int) -> int:
    return -_floor(-time_s, step_s)
