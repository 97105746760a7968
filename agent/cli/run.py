"""Reads the meters, checks them and sends aggregates and flags, until SIGTERM.

SIGHUP loads the configuration again; if the new one is invalid, the old one stays.
"""

import argparse
import logging
import signal

from agent.cli.arguments import add_config
from agent.config import Config, ConfigError, load_config
from agent.errors import InputError, WorkError
from agent.logs import start_logging
from agent.runtime import Agent
from agent.runtime.systemd import Notifier

EXAMPLE = "substation-agent run --config gateway.toml"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    start_logging()
    Service().run(config)
    return 0


class Service:
    """One agent after another, as signals ask. The store carries everything across a reload."""

    def __init__(self) -> None:
        self._notifier = Notifier()
        self._agent: Agent | None = None
        self._next_config: Config | None = None
        self._reload_wanted = self._stop_wanted = False

    def run(self, config: Config) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        self._agent = Agent(config)
        while True:
            self._agent.run(self._on_progress)
            if self._stop_wanted or self._next_config is None:
                return
            try:
                self._agent = Agent(self._next_config)
                config = self._next_config
            except (InputError, WorkError) as error:
                log.error("keeping the old configuration: %s", error)
                self._agent = Agent(config)
                self._agent.config_watch.refused(str(error))
            self._next_config = None

    def _on_signal(self, number: int, frame: object) -> None:
        self._reload_wanted |= number == signal.SIGHUP
        self._stop_wanted |= number != signal.SIGHUP
        if self._stop_wanted:
            self._notifier.stopping()
        if self._agent:
            (self._agent.stop if self._stop_wanted else self._agent.wake)()

    def _on_progress(self) -> None:
        assert self._agent
        if self._stop_wanted:  # the signal came between two agents
            self._agent.stop()
            return
        self._notifier.progress()
        if self._reload_wanted:
            self._reload_wanted = False
            self._reload(self._agent)

    def _reload(self, agent: Agent) -> None:
        if agent.outbox.store.error:
            reason = "a reload would lose what the disk has not taken"
            log.error("keeping the old configuration: %s", reason)
            agent.config_watch.refused(reason)
            return
        try:
            self._next_config = load_config(agent.config.path)
        except ConfigError as error:
            for problem in error.problems:
                log.error("keeping the old configuration: %s: %s", agent.config.path, problem)
        else:
            log.info("reloading %s", agent.config.path)
            self._notifier.reloading()
            agent.stop()
