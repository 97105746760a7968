"""Stores what gateways send, exactly once, and asks again for what is missing. Runs until SIGTERM.

To share the load, give several collectors one PostgreSQL, the same --group and a --client-id each.
"""

import argparse
import gc
import hashlib
import logging
import os
import signal
import socket

from sqlalchemy import URL

from agent.central.collector.inbox import Subscriber
from agent.central.collector.service import Collector
from agent.central.database import using_database
from agent.cli.central.arguments import add_database, identifier
from agent.cli.central.broker_arguments import add_broker_arguments, broker_from
from agent.errors import InputError
from agent.logs import start_logging

EXAMPLE = "substation-agent central collect --db sqlite:///fleet.db --mqtt mqtt://127.0.0.1:1883"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    add_broker_arguments(parser)
    parser.add_argument(
        "--client-id",
        type=identifier,
        metavar="ID",
        help="names the session that the broker keeps; default: one made from this host, --db and --prefix",
    )
    parser.add_argument("--group", type=identifier, metavar="NAME", help="the shared subscription to join")


def run(args: argparse.Namespace) -> int:
    mqtt = broker_from(args)
    if args.group and not args.client_id:
        raise InputError("--group needs --client-id, a different one for each collector")
    with using_database(args.db, create=True) as engine:
        start_logging()
        client_id = args.client_id or _usual_client_id(engine.url, mqtt.prefix)
        collector = Collector(engine, Subscriber(mqtt, client_id, args.group))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, frame: collector.stop())
        gc.freeze()  # or every full collection during a burst walks all of SQLAlchemy
        collector.run()
    log.info("stopped after storing %d messages", collector.stored)
    return 0


def _usual_client_id(url: URL, prefix: str) -> str:
    """The same after a restart, so the session resumes; another for another database, so neither evicts the other."""
    database = os.path.abspath(url.database or "") if url.get_backend_name() == "sqlite" else url.render_as_string()
    digest = hashlib.sha256(ascii((socket.gethostname(), database, prefix)).encode()).hexdigest()
    return f"collector-{digest[:12]}"
