"""What a command writes to the running agent's socket: it gets one line of JSON back, and the agent goes on."""

import atexit
import functools
import socket
from contextlib import ExitStack, suppress

from agent.control import SOCKET_NAME, ControlServer
from tests.fuzz.mutations import mutate_bytes, mutate_json
from tests.fuzz.scratch import scratch_folder
from tests.fuzz.soundness import strict_json
from tests.runtime.conftest import Bench


@functools.cache
def _socket_path():
    cleanup = ExitStack()
    atexit.register(cleanup.close)
    bench = Bench(cleanup.enter_context(scratch_folder()))
    bench.readings = {"supply_c": 400.0}
    bench.start().run(60)
    server = ControlServer(bench.agent.config.state_dir, bench.agent.perform)
    server.keep_listening()
    cleanup.callback(server.close)
    return str(bench.agent.config.state_dir / SOCKET_NAME)


def seeds():
    return [
        b'{"op": "status"}',
        b'{"op": "frames"}\n{"op": "seed"}',
        b'{"op": "ack", "meter": "heat", "code": "limit", "note": "\\u00e5"}',
        b'{"op": "maintenance", "seconds": 60}',
        b'{"op": "relearn", "meter": "heat"}',
        b'{"op": "undo_relearn"}',
    ]


def mutate(data, random):
    return random.choice((mutate_bytes, mutate_json))(data, random)


def check(data):
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(_socket_path())
        with suppress(BrokenPipeError):  # the agent reads no further than a line's end or its limit
            line.sendall(data)
            line.shutdown(socket.SHUT_WR)
        with line.makefile("rb") as answers:
            answer = strict_json(answers.readline())
    assert answer.keys() in ({"result"}, {"error"})
    assert "failed inside" not in answer.get("error", "")
