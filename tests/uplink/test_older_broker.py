import socket
from concurrent.futures import ThreadPoolExecutor

from agent.config import MqttConfig
from agent.uplink import link

ACCEPTED = bytes([0x20, 2, 0, 0])


def test_silence_after_an_mqtt_5_connect_leads_to_3_1_1(monkeypatch):
    monkeypatch.setattr(link, "V5_SILENCE_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(60)
        opening = pool.submit(link.open_link, MqttConfig(*server.getsockname()), "gw")
        with server.accept()[0] as ignored, server.accept()[0] as answered:
            assert b"MQTT\x05" in ignored.recv(1000)
            assert b"MQTT\x04" in answered.recv(1000)
            answered.sendall(ACCEPTED)
            assert not opening.result().v5
            opening.result().close()
