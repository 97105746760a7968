"""A real mosquitto on a free loopback port."""

import getpass
import json
import signal
import subprocess

from tests.support.processes import free_port, listening, program, wait_for


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / f"mosquitto-{self.port}.conf"
        self.config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.log = folder / f"mosquitto-{self.port}.log"
        self.process = None
        self._subscribers = []

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([program("mosquitto"), "-c", self.config], stderr=log)
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, "mosquitto")
        assert self.process.poll() is None, self.log.read_text()
        return self

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def close(self):
        for subscriber in self._subscribers:
            subscriber.kill()
            subscriber.wait()
        self.kill()

    def publish(self, topic, payload, *options):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        command = [program("mosquitto_pub"), *self._address(), "-t", topic, "-s", *options]
        subprocess.run(command, input=text, text=True, check=True, timeout=30)

    def subscribe(self, topic="#", *options):
        """Starts mosquitto_sub; the function returned lists the (topic, payload) pairs so far."""
        path = self.folder / f"subscriber-{self.port}-{len(self._subscribers)}.txt"
        command = [program("mosquitto_sub"), *self._address(), "-t", topic, "-v", "-d", *options]
        with path.open("w") as output:
            self._subscribers.append(subprocess.Popen(["stdbuf", "-oL", *command], stdout=output))
        wait_for(lambda: "Subscribed" in path.read_text(), "the subscription")

        def received():
            lines = path.read_text(errors="replace").split("\n")[:-1]
            pairs = (line.split(" ", 1) for line in lines if not line.startswith(("Client ", "Subscribed")))
            return [(name, _parsed(payload)) for name, payload in pairs]

        return received

    def _address(self):
        return ["-h", "127.0.0.1", "-p", str(self.port), "-q", "1"]


def _parsed(payload):
    try:
        return json.loads(payload)
    except ValueError:
        return payload
