"""The fleet and the collectors in Prometheus' text format."""

from collections import Counter
from collections.abc import Iterator

from sqlalchemy import Connection, func, select

from agent import __version__
from agent.central.acks import WAITING
from agent.central.gateways import IS_EXPECTED
from agent.central.live.contact import count_gateways, read_collectors, read_duplicates, read_gateways
from agent.central.live.flags import FlagFilter, count_open_flags, read_flags
from agent.central.live.records import ALL, Part
from agent.central.schema import acks, gateways, holes, meters
from agent.central.stored_runs import latest_run
from agent.central.visit_tables import notices, visits
from agent.messages import SEVERITIES
from agent.status.prometheus import Metric, prometheus_text

_FAMILIES = {
    "info": "The centre's version; always 1",
    "meters": "Meters in the database",
    "gateways": "Gateways that are expected to send",
    "gateways_silent": "Gateways that are offline, or unheard for hours",
    "gateways_sharing_id": "Ids that two gateways have used within a day",
    "gateway_silent_seconds": "Time since a silent gateway was last heard",
    "backlog_messages": "Messages that wait on the gateways, by their latest word",
    "missing_messages": "Messages that have not arrived and may still be fetched",
    "flags": "Flags that are up",
    "flag": "A flag that is up: 1, or 0 once it is acknowledged",
    "acks_waiting": "Acknowledgements that their gateways have not answered",
    "collectors_up": "Collectors that run and are connected to the broker",
    "collector_up": "Whether the collector runs and is connected to the broker",
    "collector_lag_seconds": "How long messages have been waiting for the collector",
    "collector_seen_timestamp_seconds": "When the collector last noted that it runs",
    "notifications_waiting": "Notifications that their receivers have not taken",
    "ranking_timestamp_seconds": "When the latest ranking was made",
    "ranking_findings": "Meters with a finding in the latest ranking",
    "ranking_not_judged": "Meters that the latest ranking could not judge",
    "ranking_overflow_m3": "The fleet's overflow in the latest ranking's period",
    "ranking_return_celsius": "The fleet's flow-weighted return temperature in that period",
    "visits": "Recorded visits, by what they found",
}


def metrics(connection: Connection, now_s: float) -> str:
    found = [*_fleet(connection, now_s), *_flags(connection), *_work(connection, now_s)]
    return prometheus_text("substation_central_", _FAMILIES, found)


def _fleet(connection: Connection, now_s: float) -> Iterator[Metric]:
    yield Metric("info", 1, {"version": __version__})
    yield Metric("meters", connection.scalar(select(func.count()).select_from(meters)))
    yield Metric("gateways", count_gateways(connection, IS_EXPECTED))
    silent = read_gateways(connection, now_s, ALL, silent=True)
    yield Metric("gateways_silent", silent.total)
    for gateway in silent.items:
        labels = {"gateway": gateway.gateway, "name": gateway.title}
        yield Metric("gateway_silent_seconds", round(now_s - (gateway.last_seen_s or now_s)), labels)
    yield Metric("gateways_sharing_id", read_duplicates(connection, now_s, Part(1)).total)
    backlog = select(func.sum(gateways.c.backlog)).where(IS_EXPECTED)
    yield Metric("backlog_messages", float(connection.scalar(backlog) or 0))
    missing = select(func.sum(holes.c.to_seq - holes.c.from_seq + 1)).where(~holes.c.gone)
    missing = missing.where(gateways.c.gateway == holes.c.gateway, gateways.c.retired_s.is_(None))
    yield Metric("missing_messages", float(connection.scalar(missing) or 0))


def _flags(connection: Connection) -> Iterator[Metric]:
    counts: Counter[tuple[str, bool]] = Counter()
    for group in count_open_flags(connection):
        counts[group.severity, group.acknowledged] += group.flags
    for severity in SEVERITIES:
        for known in (False, True):
            yield Metric("flags", counts[severity, known], {"severity": severity, "acknowledged": str(known).lower()})
    for flag in read_flags(connection, FlagFilter(open=True), ALL).items:
        labels = {name: getattr(flag, name) or "" for name in ("gateway", "meter", "code", "channel", "severity")}
        yield Metric("flag", not flag.acknowledged, {**labels, "name": flag.title})
    yield Metric("acks_waiting", connection.scalar(select(func.count()).where(acks.c.state == WAITING)))


def _work(connection: Connection, now_s: float) -> Iterator[Metric]:
    collectors = read_collectors(connection, now_s)
    yield Metric("collectors_up", sum(collector.up for collector in collectors))
    for collector in collectors:
        labels = {"collector": collector.client_id}
        yield Metric("collector_up", collector.up, labels)
        # The lag of one that has stopped goes on growing.
        lag_s = collector.lag_seconds + (0 if collector.up else max(0, now_s - collector.seen_s))
        yield Metric("collector_lag_seconds", round(lag_s, 1), labels)
        yield Metric("collector_seen_timestamp_seconds", round(collector.seen_s), labels)
    yield Metric("notifications_waiting", connection.scalar(select(func.count()).select_from(notices)))
    if run := latest_run(connection):
        yield Metric("ranking_timestamp_seconds", round(run.made_s))
        for name in ("findings", "not_judged", "overflow_m3"):
            yield Metric(f"ranking_{name}", run.summary.get(name))
        yield Metric("ranking_return_celsius", run.summary.get("return_c"))
    for found, count in connection.execute(select(visits.c.found, func.count()).group_by(visits.c.found)):
        yield Metric("visits", count, {"found": found})
