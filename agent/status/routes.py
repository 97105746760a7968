"""Which address answers with what."""

from pathlib import Path

from agent.messages import Json, encode
from agent.status import charts
from agent.status.metrics import metrics
from agent.status.overview import overview, past_flags
from agent.status.password import refusal
from agent.status.server import Request, Response
from agent.status.source import Source

_FOLDER = Path(__file__).with_name("page")
_FILES = {
    "index.html": "text/html; charset=utf-8",
    "page.css": "text/css; charset=utf-8",
    "page.js": "text/javascript; charset=utf-8",
    "chart.js": "text/javascript; charset=utf-8",
    "dom.js": "text/javascript; charset=utf-8",
    "icon.svg": "image/svg+xml",
}
_DAYS = {"week.json": 7, "weeks.json": 28}
_NOT_FOUND = Response(404, b"There is nothing at this address\n")


def answer(source: Source, request: Request) -> Response:
    if request.path == "/healthz":  # tells nothing about the site, so a supervisor needs no password
        return Response(200, b"ok\n") if source.healthy() else Response(503, b"stalled\n")
    password_file = source.config.status.password_file
    if password_file and (refused := refusal(password_file, request.authorization)):
        return refused
    match (request.path[1:] or "index.html").split("/"):
        case [name] if name in _FILES:
            return Response(200, (_FOLDER / name).read_bytes(), _FILES[name])
        case ["status.json"]:
            return _json(source.status())
        case ["metrics"]:
            return Response(200, metrics(source.status()).encode(), "text/plain; version=0.0.4; charset=utf-8")
        case ["page.json"]:
            return _json(_page(source))
        case ["meters", meter, "hour.json"] if meter in source.traces:
            return _json(charts.last_hour(source, meter))
        case ["meters", meter, span] if meter in source.traces and span in _DAYS:
            return _json(charts.last_days(source, meter, _DAYS[span]))
        case ["evidence", file_name]:
            return _evidence(source, file_name)
    return _NOT_FOUND


def _page(source: Source) -> Json:
    status, timezone = source.status(), source.config.site.timezone
    kept = source.evidence.names()
    entries = [
        entry if entry.get("evidence") in kept else entry | {"evidence": None} for entry in source.journal.entries
    ]
    return overview(status, timezone, entries) | {"past": past_flags(status, timezone, entries)}


def _evidence(source: Source, file_name: str) -> Response:
    name, _, ending = file_name.rpartition(".")
    entry = next((entry for entry in source.journal.entries if entry.get("evidence") == name), None)
    if entry is None or ending not in ("csv", "json") or (text := source.evidence.csv(name)) is None:
        return _NOT_FOUND
    if ending == "json":
        return _json(charts.around_flag(source, entry, text))
    return Response(200, text, "text/csv; charset=utf-8", (f'Content-Disposition: attachment; filename="{name}.csv"',))


def _json(document: Json) -> Response:
    return Response(200, encode(document).encode(errors="replace"), "application/json")
