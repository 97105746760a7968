"""What a technician may do from the page, with `allow_actions`. The caller has checked the password."""

import logging
import time
from functools import partial

from agent.errors import InputError
from agent.messages import Json, decode, encode
from agent.status.source import Source
from agent.status.wire import Request, Response

# The fields that are passed on; the operations check them.
_FIELDS = {
    "ack": ("meter", "code", "channel", "note"),
    "maintenance": ("meter", "seconds"),
    "history": ("meter",),
    "flags": ("meter",),
    "bundle": (),
}
_DOWNLOADS = {"history": ("export",), "flags": ("export", "--flags"), "bundle": ("bundle", "--out=-")}

log = logging.getLogger(__name__)


def act(source: Source, name: str, request: Request) -> Response:
    if name not in _FIELDS:
        return Response(404, b"There is no such action\n")
    if _is_foreign(request):
        log.warning("page: refused %s from %s, which came from another origin", name, request.client)
        return Response(403, b"Actions are taken only from the status page itself\n")
    # No other site can make a browser send this type without asking first, and that question is refused.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        return Response(415, b"An action is a JSON object, sent as application/json\n")
    try:
        fields = _fields(request.body, _FIELDS[name])
        response = _download(source, name, fields) if name in _DOWNLOADS else _change(source, name, fields)
    except InputError as error:
        log.warning("page: refused %s from %s: %s", name, request.client, error)
        return Response(400, f"{error}\n".encode(errors="replace"))
    log.info("page: %s from %s: %s", name, request.client, encode(fields))
    return response


def _is_foreign(request: Request) -> bool:
    """A browser says where a request comes from. A script says nothing, and has had to know the password."""
    headers = request.headers
    if "sec-fetch-site" in headers:  # this holds behind a proxy too, where Host may not
        return headers["sec-fetch-site"] != "same-origin"
    return "origin" in headers and headers["origin"].partition("://")[2].lower() != headers.get("host", "?").lower()


def _fields(body: bytes, known: tuple[str, ...]) -> Json:
    """A misspelt filter would widen the action to every meter or flag, so it is refused."""
    try:
        fields = decode(body)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.keys() - set(known):
        raise InputError(f"this action takes a JSON object with {', '.join(known) or 'no fields'}")
    return fields


def _change(source: Source, name: str, fields: Json) -> Response:
    assert source.perform
    return Response(200, encode(source.perform({**fields, "op": name})).encode(), "application/json")


def _download(source: Source, name: str, fields: Json) -> Response:
    from agent.status.downloads import command_output

    config, meter = source.config, fields.get("meter")
    if meter is not None and not (isinstance(meter, str) and meter in source.traces):
        raise InputError("there is no such meter")
    arguments = [*_DOWNLOADS[name], f"--config={config.path.absolute()}", f"--state-dir={config.state_dir}"]
    arguments += [f"--meter={meter}"] if meter else []
    ending, content_type = ("zip", "application/zip") if name == "bundle" else ("csv", "text/csv; charset=utf-8")
    stem = "-".join(filter(None, (config.gateway, meter, name, time.strftime("%Y%m%d", time.gmtime(source.now())))))
    saving = f'Content-Disposition: attachment; filename="{stem}.{ending}"'
    return Response(200, b"", content_type, (saving,), partial(command_output, arguments))
