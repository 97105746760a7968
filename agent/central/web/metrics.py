"""The fleet and the collectors in Prometheus' text format."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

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


class _Sample(NamedTuple):
    family: str
    value: float | None
    labels: dict[str, str] | None = None


def metrics(connection: Connection, now_s: float) -> str:
    families: dict[str, dict[str, float]] = {name: {} for name in _FAMILIES}
    for part in (_fleet(connection, now_s), _flags(connection), _work(connection, now_s)):
        for family, value, labels in part:
            if value is not None:
                pairs = ",".join(f'{name}="{_escaped(text)}"' for name, text in (labels or {}).items())
                families[family].setdefault(f"{{{pairs}}}" if pairs else "", value)
    return "".join(
        f"# HELP substation_central_{family} {_FAMILIES[family]}\n# TYPE substation_central_{family} gauge\n"
        + "".join(f"substation_central_{family}{labels} {value:.15g}\n" for labels, value in samples.items())
        for family, samples in families.items()
        if samples
    )


def _fleet(connection: Connection, now_s: float) -> Iterator[_Sample]:
    yield _Sample("info", 1, {"version": __version__})
    yield _Sample("meters", connection.scalar(select(func.count()).select_from(meters)))
    yield _Sample("gateways", count_gateways(connection, IS_EXPECTED))
    silent = read_gateways(connection, now_s, ALL, silent=True)
    yield _Sample("gateways_silent", silent.total)
    for gateway in silent.items:
        labels = {"gateway": gateway.gateway, "name": gateway.title}
        yield _Sample("gateway_silent_seconds", round(now_s - (gateway.last_seen_s or now_s)), labels)
    yield _Sample("gateways_sharing_id", read_duplicates(connection, now_s, Part(1)).total)
    backlog = select(func.sum(gateways.c.backlog)).where(IS_EXPECTED)
    yield _Sample("backlog_messages", float(connection.scalar(backlog) or 0))
    missing = select(func.sum(holes.c.to_seq - holes.c.from_seq + 1)).where(~holes.c.gone)
    missing = missing.where(gateways.c.gateway == holes.c.gateway, gateways.c.retired_s.is_(None))
    yield _Sample("missing_messages", float(connection.scalar(missing) or 0))


def _flags(connection: Connection) -> Iterator[_Sample]:
    counts: Counter[tuple[str, bool]] = Counter()
    for group in count_open_flags(connection):
        counts[group.severity, group.acknowledged] += group.flags
    for severity in SEVERITIES:
        for known in (False, True):
            yield _Sample("flags", counts[severity, known], {"severity": severity, "acknowledged": str(known).lower()})
    for flag in read_flags(connection, FlagFilter(open=True), ALL).items:
        labels = {name: getattr(flag, name) or "" for name in ("gateway", "meter", "code", "channel", "severity")}
        yield _Sample("flag", not flag.acknowledged, {**labels, "name": flag.title})
    yield _Sample("acks_waiting", connection.scalar(select(func.count()).where(acks.c.state == WAITING)))


def _work(connection: Connection, now_s: float) -> Iterator[_Sample]:
    collectors = read_collectors(connection, now_s)
    yield _Sample("collectors_up", sum(collector.up for collector in collectors))
    for collector in collectors:
        labels = {"collector": collector.client_id}
        yield _Sample("collector_up", collector.up, labels)
        # The lag of one that has stopped goes on growing.
        lag_s = collector.lag_seconds + (0 if collector.up else max(0, now_s - collector.seen_s))
        yield _Sample("collector_lag_seconds", round(lag_s, 1), labels)
        yield _Sample("collector_seen_timestamp_seconds", round(collector.seen_s), labels)
    yield _Sample("notifications_waiting", connection.scalar(select(func.count()).select_from(notices)))
    if run := latest_run(connection):
        yield _Sample("ranking_timestamp_seconds", round(run.made_s))
        for name in ("findings", "not_judged", "overflow_m3"):
            yield _Sample(f"ranking_{name}", run.summary.get(name))
        yield _Sample("ranking_return_celsius", run.summary.get("return_c"))
    for found, count in connection.execute(select(visits.c.found, func.count()).group_by(visits.c.found)):
        yield _Sample("visits", count, {"found": found})


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
