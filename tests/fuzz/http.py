"""A request to the status page of an agent that has a flag and its evidence, with and without a password."""

import atexit
import base64
import functools
from contextlib import ExitStack

from agent.status.routes import answer
from agent.status.server import MAX_REQUEST_BYTES, respond
from tests.fuzz.mutations import mutate_bytes as mutate  # noqa: F401
from tests.fuzz.scratch import scratch_file, scratch_folder
from tests.fuzz.soundness import strict_json
from tests.runtime.conftest import Bench

CREDENTIALS = base64.b64encode(b"any:secret")
PATHS = (
    "/",
    "/healthz",
    "/status.json?a=1",
    "/metrics",
    "/page.json",
    "/meters/heat/hour.json",
    "/meters/heat/week.json",
)


@functools.cache
def _sources():
    cleanup = ExitStack()
    atexit.register(cleanup.close)
    bench = Bench(cleanup.enter_context(scratch_folder())).start()
    bench.readings = {"supply_c": 400.0}
    bench.run(400)
    source = bench.agent.displays.source
    status = source.config.status._replace(password_file=scratch_file("password", b"secret\n"))
    return source, source._replace(config=source.config._replace(status=status))


def seeds():
    (evidence,) = _sources()[0].evidence.names()
    paths = (*PATHS, f"/evidence/{evidence}.csv", f"/evidence/{evidence}.json")
    requests = [b"GET %s HTTP/1.1\r\nAuthorization: Basic %s\r\n\r\n" % (path.encode(), CREDENTIALS) for path in paths]
    return [*requests, b"HEAD /page.js HTTP/1.0\n\n", b"POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\na"]


def check(data):
    for source in _sources():
        response = respond(data[: MAX_REQUEST_BYTES + 1], functools.partial(answer, source))
        if response is None:
            assert len(data) <= MAX_REQUEST_BYTES
            continue
        head, _, body = response.partition(b"\r\n\r\n")
        stalled = head[9:12] == b"503" and b"/healthz" in data  # no thread polls here, which a long run notices
        assert stalled or head[9:12] in (b"200", b"400", b"401", b"404", b"405", b"414", b"431")
        assert data.startswith(b"HEAD") or b"Content-Length: %d\r" % len(body) in head
        if b"application/json" in head and body:
            strict_json(body)
        if source.config.status.password_file and head[9:12] == b"200" and body != b"ok\n":
            assert b"/healthz" in data or b"basic " in data.lower()
