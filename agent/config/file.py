"""The configuration file as a whole."""

import re
from datetime import UTC, date, timedelta, timezone, tzinfo
from pathlib import Path
from typing import NamedTuple

from agent.config.detector import DETECTOR_KEYS
from agent.config.endpoint import split_endpoint
from agent.config.meter import MeterConfig, read_meter
from agent.config.mqtt import MqttConfig, read_mqtt
from agent.config.table import ConfigError, Table, read_toml, suggestion
from agent.errors import InputError
from agent.messages import GATEWAY_METER, Json

MAX_METERS = 500


class Site(NamedTuple):
    """What the checks of every meter share."""

    window_s: int = 3600
    timezone: tzinfo = UTC
    holidays: frozenset[str] = frozenset()  # "2026-04-06" for one day, "12-25" for every year


class StoreConfig(NamedTuple):
    keep_days: float = 400.0
    max_mb: float = 500.0
    checkpoint_s: float = 280.0


class StatusConfig(NamedTuple):
    listen: tuple[str, int] | None = ("127.0.0.1", 8080)  # None: no status page
    password_file: Path | None = None
    allow_actions: bool = False  # the page may acknowledge, pause and hand out downloads


class OutdoorConfig(NamedTuple):
    """With none of these, any meter of the site that has `outdoor_c` is the source."""

    meter: str | None = None
    region: str | None = None
    topic: str | None = None


class Config(NamedTuple):
    gateway: str
    state_dir: Path
    site: Site
    meters: tuple[MeterConfig, ...]
    mqtt: MqttConfig | None  # None: messages stay in the store
    status: StatusConfig
    store: StoreConfig
    outdoor: OutdoorConfig
    clock: str  # "auto", or "trusted" where the kernel cannot tell that the clock is right
    detector_tables: dict[str, Json]  # by meter, as written; `configure` lays its settings over these
    path: Path
    name: str = ""  # the site's, for people; empty if the file gives none

    def meter(self, meter_id: str) -> MeterConfig:
        """Raises `InputError` with the nearest id."""
        meters = {meter.id: meter for meter in self.meters}
        if meter_id not in meters:
            raise InputError(f"There is no meter {meter_id!r}; {suggestion(meter_id, meters)}")
        return meters[meter_id]

    def meters_by_port(self) -> dict[str, list[MeterConfig]]:
        """In the file's order. The meters of a port share one bus."""
        ports: dict[str, list[MeterConfig]] = {}
        for meter in self.meters:
            ports.setdefault(meter.port, []).append(meter)
        return ports


def load_config(path: Path) -> Config:
    return parse_config(read_toml(path), path)


def parse_config(data: Json, path: Path) -> Config:
    """Raises `ConfigError` with every problem at once."""
    root = Table(data, folder=path.absolute().parent)
    gateway = root.table("gateway")
    gateway.require("id")
    gateway_id = gateway.identifier("id", "")
    if gateway_id == "weather":
        gateway.problem("id", "'weather' is kept for the centre's weather topics")
    state_dir = gateway.path("state_dir") or root.folder / "state"
    site = _read_site(gateway)
    clock = gateway.choice("clock", ("auto", "trusted"), "auto")
    name = gateway.label("name")
    gateway.finish()
    tables = root.tables("meter")
    if not 0 < len(tables) <= MAX_METERS:
        root.problem("meter", f"the file needs 1 to {MAX_METERS} [[meter]] tables")
        tables = []
    meters = tuple(read_meter(table) for table in tables)
    _check_together(meters, tables)
    _check_former_ids(meters, tables)
    mqtt = read_mqtt(root.table("mqtt")) if "mqtt" in root else None
    config = Config(
        gateway_id,
        state_dir,
        site,
        meters,
        mqtt,
        _read_status(root.table("status")),
        _read_store(root.table("store")),
        _read_outdoor(root.table("outdoor"), meters, mqtt),
        clock,
        {
            meter.id: {key: table.data[key] for key in DETECTOR_KEYS if key in table.data}
            for meter, table in zip(meters, tables, strict=True)
        },
        path,
        name,
    )
    root.finish()
    if root.problems:
        raise ConfigError(str(path), root.problems)
    return config


def find_timezone(name: str) -> tzinfo:
    """Raises ValueError with the nearest name."""
    if name == "UTC":
        return UTC
    if offset := re.fullmatch(r"UTC([+-])([01][0-9]|2[0-3]):([0-5][0-9])", name):  # as a fixed offset names itself
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-size if offset[1] == "-" else size)
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = zoneinfo.available_timezones()
        nearest = [zone for zone in zones if zone.lower().endswith(f"/{name.lower()}")]
        hint = f"did you mean {min(nearest)!r}?" if nearest else suggestion(name, zones)
        if not hint.startswith("did"):
            hint = "use a name such as 'Europe/Stockholm'" if zones else "install the tzdata package"
        raise ValueError(f"{name[:80]!r} is not a time zone; {hint}") from None


def _read_site(table: Table) -> Site:
    window_s = table.integer("window_s", 3600, 1, 3600)
    if 3600 % window_s:
        nearest = min((s for s in range(1, 3601) if 3600 % s == 0), key=lambda s: abs(s - window_s))
        table.problem("window_s", f"{window_s} does not divide an hour; the nearest that does is {nearest}")
    zone: tzinfo = UTC
    try:
        zone = find_timezone(table.text("timezone", "UTC"))
    except ValueError as error:
        table.problem("timezone", str(error))
    holidays = set()
    for day in map(str, table.get("holidays", (list,), "a list of dates") or ()):
        try:
            yearly = len(day) == 5
            parsed = date.fromisoformat(f"2000-{day}" if yearly else day).isoformat()
            holidays.add(parsed[5:] if yearly else parsed)
        except ValueError:
            table.problem("holidays", f'{day[:80]!r} is not a date; write 2026-04-06, or "12-25" for every year')
    return Site(window_s, zone, frozenset(holidays))


def _check_together(meters: tuple[MeterConfig, ...], tables: list[Table]) -> None:
    ids: set[str] = set()
    first_on_port: dict[str, MeterConfig] = {}
    for meter, table in zip(meters, tables, strict=True):
        if meter.id and meter.id in ids:
            table.problem("id", "another meter has this id")
        ids.add(meter.id)
        if meter.port and meter.protocol:
            first = first_on_port.setdefault(meter.port, meter)
            if first.protocol != meter.protocol:
                table.problem("port", f"is also the port of {first.id!r}, which speaks {first.protocol}")


def _check_former_ids(meters: tuple[MeterConfig, ...], tables: list[Table]) -> None:
    """A history can go to one meter only."""
    taken = {meter.id for meter in meters} | {GATEWAY_METER}
    for meter, table in zip(meters, tables, strict=True):
        if meter.formerly in taken:
            table.problem("formerly", f"{meter.formerly!r} is still in use; give an id that no meter has any more")
        elif meter.formerly:
            taken.add(meter.formerly)


def _read_status(table: Table) -> StatusConfig:
    text = table.text("listen", "127.0.0.1:8080")
    listen = None
    try:
        listen = None if text == "off" else split_endpoint(text)
    except ValueError as error:
        table.problem("listen", f'{error}, as in "127.0.0.1:8080"; or write "off"')
    status = StatusConfig(listen, table.path("password_file"), table.boolean("allow_actions", False))
    if status.allow_actions and "password_file" not in table:
        table.problem("allow_actions", "needs password_file")
    table.finish()
    return status


def _read_store(table: Table) -> StoreConfig:
    usual = StoreConfig()
    store = StoreConfig(
        table.number("keep_days", usual.keep_days, 0, 36500),
        table.number("max_mb", usual.max_mb, 1, 1e6),
        table.number("checkpoint_s", usual.checkpoint_s, 0.1, 300),
    )
    table.finish()
    return store


def _read_outdoor(table: Table, meters: tuple[MeterConfig, ...], mqtt: MqttConfig | None) -> OutdoorConfig:
    outdoor = OutdoorConfig(
        table.choice("meter", [meter.id for meter in meters], None),
        table.identifier("region", None),
        table.text("topic", None),
    )
    if outdoor.topic and (len(outdoor.topic) > 500 or any(char in outdoor.topic for char in "+#")):
        table.problem("topic", "must be one topic of up to 500 characters, without + or #")
    if outdoor.topic and outdoor.region:
        table.problem("topic", "give either region or topic")
    if (outdoor.topic or outdoor.region) and mqtt is None:
        table.problem("topic" if outdoor.topic else "region", "needs an [mqtt] table")
    table.finish()
    return outdoor
