import json

import pytest

from agent.status.routes import answer
from agent.status.server import Request
from tests.runtime.conftest import Bench


class PageBench(Bench):
    """Asks the page's addresses without a socket."""

    def get(self, path, authorization=""):
        return answer(self.agent.displays.source, Request(path, authorization))

    def json(self, path):
        return json.loads(self.get(path).body)

    def verdict(self):
        return self.ask("status")["verdict"]


@pytest.fixture
def bench(tmp_path):
    return PageBench(tmp_path)
