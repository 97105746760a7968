"""What a ranking looks at: the meters, the reference and the period."""

from typing import NamedTuple

from sqlalchemy import Connection, func, select

from agent.central.schema import episodes, gateways, meters, windows
from agent.errors import InputError
from agent.messages import GATEWAY_METER, iso_time

HOUR_S = 3600
DAY_S = 86400
PERIOD_DAYS = 28
REFERENCE_DAYS = 365
LEAD_IN_DAYS = 371  # read before the period whatever the reference, so that models know what led up to it
MAX_SPAN_DAYS = 3660
NO_METER_ID = -1


class Meter(NamedTuple):
    id: int
    gateway: str
    meter: str
    kind: str
    region: str

    @property
    def name(self) -> str:
        return f"{self.gateway}/{self.meter}"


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

    @property
    def span(self) -> Period:
        """The whole UTC days that a history covers."""
        from_s = min(self.reference.from_s, self.period.from_s - LEAD_IN_DAYS * DAY_S)
        return Period(_floor(from_s, DAY_S), _ceil(max(self.reference.to_s, self.period.to_s), DAY_S))


def list_meters(connection: Connection) -> list[Meter]:
    """A gateway that has sent no meter's data yet stands in the list itself, so that its silence shows."""
    found = [Meter(*row) for row in connection.execute(select(*(meters.c[name] for name in Meter._fields)))]
    bare = select(gateways.c.gateway).where(gateways.c.gateway.not_in(select(meters.c.gateway)))
    found += [Meter(NO_METER_ID, name, GATEWAY_METER, "sensor", name) for name in connection.scalars(bare)]
    return sorted(found, key=lambda meter: (meter.gateway, meter.meter))


def choose_periods(
    connection: Connection, reference: tuple[int, int] | None, period: tuple[int, int] | None, now_s: float
) -> tuple[Period, Period]:
    """Cuts both to the days that the database holds. By default its last four weeks, against the year before them."""
    held = _held(connection, now_s)
    if period is None:
        days = min(PERIOD_DAYS, max(1, round(held.days / 3)))
        from_s = _ceil(held.to_s, DAY_S) - days * DAY_S
        if reference is not None and from_s < reference[1] < held.to_s:
            from_s = reference[1]
        period = (from_s, held.to_s)
    if reference is None:
        reference = (period[0] - REFERENCE_DAYS * DAY_S, period[0])
    return cut_periods(reference, period, held)


def cut_periods(reference: tuple[int, int], period: tuple[int, int], held: Period) -> tuple[Period, Period]:
    chosen = _cut(reference, held), _cut(period, held)
    if max(part.to_s for part in chosen) - min(part.from_s for part in chosen) > MAX_SPAN_DAYS * DAY_S:
        raise InputError(f"the reference and the period must lie within {MAX_SPAN_DAYS} days; the data are from {held}")
    return chosen


def _held(connection: Connection, now_s: float) -> Period:
    """A clock that ran years ahead must not move the default period away from the rest of the fleet."""
    own = select(windows.c.start_s).where(windows.c.meter_id == meters.c.id, windows.c.synced).limit(1)
    first, last = (own.order_by(order).scalar_subquery() for order in (windows.c.start_s, windows.c.start_s.desc()))
    flagged = select(func.min(episodes.c.raised_s), func.max(episodes.c.raised_s)).group_by(episodes.c.gateway)
    rows = [*connection.execute(select(first, last).select_from(meters)), *connection.execute(flagged)]
    times_s = [time_s for row in rows for time_s in row if time_s is not None] or [int(now_s)]
    past_s = [row[1] for row in rows if row[1] is not None and row[1] <= now_s + DAY_S]
    if past_s and len(past_s) < sum(row[1] is not None for row in rows) <= 2 * len(past_s):
        times_s = [time_s for time_s in times_s if time_s <= now_s + DAY_S]
    return Period(_floor(min(times_s), DAY_S), _floor(max(times_s), HOUR_S) + HOUR_S)


def _cut(period: tuple[int, int], held: Period) -> Period:
    whole = Period(*period).in_whole_hours()
    cut = Period(max(whole.from_s, held.from_s), min(whole.to_s, held.to_s))
    return cut if cut.days > 0 else whole


def _floor(time_s: int, step_s: int) -> int:
    return time_s // step_s * step_s


def _ceil(time_s: int, step_s: int) -> int:
    return -_floor(-time_s, step_s)
