import pytest

from agent.config import MqttConfig, StoreConfig
from agent.store.outbox import Outbox
from agent.store.store import Store
from agent.uplink import uplink as uplink_module
from agent.uplink.uplink import Uplink


@pytest.fixture
def outbox(tmp_path):
    return Outbox(Store(tmp_path / "state", StoreConfig()), "gw", "board")


@pytest.fixture
def connect(outbox, monkeypatch):
    """Starts an uplink to a URL's port."""
    monkeypatch.setattr(uplink_module, "FIRST_RECONNECT_S", 0.05)
    uplinks = []

    def start(url, act=dict, listeners=None, **settings):
        config = MqttConfig("127.0.0.1", int(url.rpartition(":")[2]), **settings)
        uplinks.append(Uplink(config, outbox, act, listeners))
        uplinks[-1].keep_running()
        return uplinks[-1]

    yield start
    for uplink in uplinks:
        uplink.stop()
