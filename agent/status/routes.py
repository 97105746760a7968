"""Which address answers with what."""

from pathlib import Path

from agent.messages import Json, encode
from agent.status import charts
from agent.status.actions import act
from agent.status.history import week_cooling
from agent.status.metrics import metrics
from agent.status.overview import cooling_overview, for_phone, overview, past_flags
from agent.status.password import refusal, slowed_refusal
from agent.status.source import Source
from agent.status.wire import Request, Response

_FOLDER = Path(__file__).with_name("page")
_FILES = {
    "index.html": "text/html; charset=utf-8",
    "page.css": "text/css; charset=utf-8",
    "page.js": "text/javascript; charset=utf-8",
    "actions.js": "text/javascript; charset=utf-8",
    "agent.js": "text/javascript; charset=utf-8",
    "chart.js": "text/javascript; charset=utf-8",
    "dom.js": "text/javascript; charset=utf-8",
    "icon.svg": "image/svg+xml",
}
_DAYS = {"week.json": 7, "weeks.json": 28}
_NOT_FOUND = Response(404, b"There is nothing at this address\n")


def answer(source: Source, request: Request) -> Response:
    if request.path == "/healthz":  # tells nothing about the site, so a supervisor needs no password
        return Response(200, b"ok\n") if source.healthy() else Response(503, b"stalled\n")
    if refused := _refusal(source, request):
        return refused
    if request.path.startswith("/actions/") and source.perform:
        if request.method == "POST":
            return act(source, request.path.removeprefix("/actions/"), request)
        return Response(405, b"An action is a POST\n", headers=("Allow: POST",))
    if request.method == "POST":
        return Response(405, b"This address is read-only\n", headers=("Allow: GET, HEAD",))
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
        case ["meters", meter, "cooling.json"] if meter in source.traces:
            return _json(cooling_overview(week_cooling(source, meter)))
        case ["meters", meter, span] if meter in source.traces and span in _DAYS:
            return _json(charts.last_days(source, meter, _DAYS[span]))
        case ["evidence", file_name]:
            return _evidence(source, file_name)
    return _NOT_FOUND


def _refusal(source: Source, request: Request) -> Response | None:
    """Every address shows whether a password is right, so guesses count at all of them."""
    password_file = source.config.status.password_file
    if password_file is None:
        return None
    if source.guesses:
        return slowed_refusal(password_file, request, source.guesses)
    return refusal(password_file, request.authorization)


def _page(source: Source) -> Json:
    status, timezone = source.status(), source.config.site.timezone
    kept = source.evidence.names()
    entries = [
        entry if entry.get("evidence") in kept else entry | {"evidence": None} for entry in source.journal.entries
    ]
    page = for_phone(overview(status, timezone, entries))
    return page | {"past": past_flags(status, timezone, entries), "actions": source.perform is not None}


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
