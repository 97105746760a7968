"""The commissioning report: the verdict on a trial of the site, as a line for each thing that was tried."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.commissioning.trial import trial_status
from agent.config import Config, MeterConfig
from agent.messages import Json
from agent.status.concern import full_advice, is_failure, is_mended, stated
from agent.status.gateway_concerns import LOW_DISK_MB
from agent.status.meter_concerns import MAX_BUS_LOAD, bus_load, load_words
from agent.status.misread import plausibility
from agent.status.overview import progress_words
from agent.status.verdict import verdict
from agent.text import counted

__all__ = ["MAX_BUS_LOAD", "MIN_FREE_MB", "Result", "live_checks"]

MIN_FREE_MB = LOW_DISK_MB
# For the checks that have several subjects, the field of a concern that names its own.
_SUBJECT_FIELDS = {"port": "subject", "rate": "subject", "meter": "meter", "plausibility": "meter"}


class Result(NamedTuple):
    check: str
    subject: str
    ok: bool
    detail: str
    remedy: str = ""
    note: bool = False  # nothing has failed, but the installer should know
    name: str = ""  # of the meter that is the subject


def live_checks(config: Config) -> Iterator[Result]:
    """What could not be tried because of an earlier failure gets no line."""
    status = trial_status(config)
    status["disk"]["least_free_mb"] = MIN_FREE_MB
    report = _Report(verdict(status)["concerns"])
    yield from report.lines("configuration", str(config.path))
    for port, meters in config.meters_by_port().items():
        yield from _bus(report, port, meters, status["meters"])
    yield from _broker(report, config, status["uplink"])
    trust = "trusted" if config.clock == "trusted" else "synchronised"
    yield from report.lines("clock", "", f"{status['time']}, {trust}")
    yield from report.lines("disk", str(config.state_dir), f"writable, {status['disk'].get('free_mb', 0):.0f} MB free")
    yield from report.rest()


class _Report:
    """Hands out each concern once."""

    def __init__(self, concerns: Sequence[Json]) -> None:
        self._concerns = list(concerns)

    def lines(self, check: str, subject: str, passed: str = "", name: str = "") -> list[Result]:
        """The concerns of that check and subject, or else the line that it has passed."""
        field = _SUBJECT_FIELDS.get(check)
        own = [one for one in self._concerns if one["check"] == check and (not field or one[field] == subject)]
        self._concerns = [one for one in self._concerns if one not in own]
        if own or not passed:
            return [_result(one, subject, name) for one in own]
        return [Result(check, subject, ok=True, detail=passed, name=name)]

    def rest(self) -> list[Result]:
        return [_result(one, "") for one in self._concerns]


def _result(one: Json, subject: str, name: str = "") -> Result:
    failed = is_failure(one)
    advice = full_advice(one) if failed and not is_mended(one) else ""
    progress = progress_words(one) if "clears_in_s" in one else ""
    remedy = ". ".join(filter(None, (advice, progress))) or ("Try again in a minute" if failed else "")
    return Result(one["check"], subject, ok=not failed, detail=stated(one), remedy=remedy, note=not failed, name=name)


def _note(check: str, subject: str, detail: str, name: str = "") -> Result:
    return Result(check, subject, ok=True, detail=detail, note=True, name=name)


def _bus(report: _Report, port: str, meters: Sequence[MeterConfig], all_views: Json) -> Iterator[Result]:
    views = {meter.id: all_views[meter.id] for meter in meters if meter.id in all_views}
    tried = views and all(view["reads"].get("trial") for view in views.values())
    yield from report.lines("port", port, "opens" if tried else "held by the running agent")
    for meter in meters:
        if meter.id in views:
            yield from _meter(report, meter, views[meter.id])
        else:
            yield _note("meter", meter.id, "is not tried until the agent is reloaded", meter.name)
    answering = any(not view["stale"] for view in views.values())
    yield from report.lines("rate", port, load_words(*bus_load(views)) if answering else "")


def _meter(report: _Report, meter: MeterConfig, view: Json) -> Iterator[Result]:
    answers = sound = ""
    if not view["stale"]:
        serial = f", serial {view['serial']}" if view["serial"] else ""
        answers = f"answers with {counted(len(view['readings']), 'reading')}{serial}"
    lines = report.lines("meter", meter.id, answers, meter.name)
    if answers and all(line.ok for line in lines):
        nothing = "within range, with nothing to cross-check; compare with the display"
        sound = "; ".join(plausibility(meter, view["readings"]).confirmed) or nothing
    yield from lines
    yield from report.lines("plausibility", meter.id, sound, meter.name)
    for note in view.get("notes", ()):
        yield _note("meter", meter.id, note, meter.name)
    if until := view["maintenance_until"]:
        yield _note("meter", meter.id, f"its checks are paused until {until}", meter.name)


def _broker(report: _Report, config: Config, uplink: Json) -> Iterator[Result]:
    if config.mqtt is None:
        detail = "none is configured, so nothing will be sent; messages stay in the store for `export`"
        yield _note("broker", "", detail)
        return
    subject = f"{config.mqtt.host}:{config.mqtt.port}"
    passed = "accepts the connection" if uplink.get("trial") else "the running agent is connected"
    yield from report.lines("broker", subject, passed)
    remarks = [limit["message"] for limit in uplink.get("limits", ()) if limit["severity"] == "info"]
    if uplink["connected"] and uplink.get("protocol") != "5":
        remarks.append("it speaks only MQTT 3.1.1, which does not tell whether anybody subscribes; ask the centre")
    yield from (_note("broker", subject, remark) for remark in remarks)
