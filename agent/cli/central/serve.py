"""Serves the live page, its JSON API and /metrics, and sends notifications. Runs until SIGTERM.

It needs only the database. Acknowledgements reach the gateways through `central collect`.
"""

import argparse
import logging
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

from agent.central.database import using_database
from agent.central.notifications.notifier import notifying
from agent.central.notifications.receivers import read_receivers
from agent.central.notifications.telling import Audience
from agent.central.web.app import make_app
from agent.central.web.centre import Centre
from agent.central.web.guard import Access, is_loopback
from agent.central.web.server import listen, serve, url_of
from agent.cli.central.arguments import add_database, check_timezone
from agent.cli.stopping import until_stopped
from agent.config.endpoint import split_endpoint
from agent.errors import InputError
from agent.logs import start_logging
from agent.messages import SEVERITIES
from agent.status.password import MAX_PASSWORD_BYTES, read_password

EXAMPLE = "substation-agent central serve --db sqlite:///fleet.db --notify-file notify.txt"
_DEFAULT_LISTEN = "127.0.0.1:8090"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    add = parser.add_argument
    add("--listen", default=_DEFAULT_LISTEN, metavar="HOST:PORT", help="default: %(default)s")
    add("--password-file", type=Path, metavar="FILE", help="its first line is the password; needed beyond loopback")
    add("--public-url", metavar="URL", help="where people reach the page, for links and behind a proxy")
    add("--timezone", default="UTC", metavar="ZONE", help="of the pages, as in Europe/Stockholm; default: UTC")
    add("--notify-file", type=Path, metavar="FILE", help="an Apprise URL on each line")
    add("--notify-severity", choices=SEVERITIES, default="warning", help="notify of this and worse; default: warning")


def run(args: argparse.Namespace) -> int:
    host, port = _address(args.listen, args.password_file)
    access = Access(args.password_file, args.public_url and _public_url(args.public_url))
    check_timezone(args.timezone)
    receivers = read_receivers(args.notify_file) if args.notify_file else []
    with until_stopped(), ExitStack() as stack:
        engine = stack.enter_context(using_database(args.db))
        listener = stack.enter_context(listen(host, port))
        start_logging()
        if receivers:
            audience = Audience(receivers, access.public_url or url_of(listener), args.notify_severity)
            stack.enter_context(notifying(engine, audience))
        log.info("serving %s", url_of(listener))
        serve(make_app(Centre(engine, args.timezone), access), listener)
    return 0


def _address(text: str, password_file: Path | None) -> tuple[str, int]:
    try:
        host, port = split_endpoint(text)
    except ValueError as error:
        raise InputError(f"--listen: {error}; write it like {_DEFAULT_LISTEN}") from None
    if password_file is None and not is_loopback(host):
        raise InputError(f"--listen {text} is open to other machines, so it needs --password-file")
    if password_file is not None and read_password(password_file) is None:
        raise InputError(f"{password_file}: its first line must be a password of 1 to {MAX_PASSWORD_BYTES} bytes")
    return host, port


def _public_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        split_endpoint(parts.netloc, default_port=0)
        if parts.scheme in ("http", "https") and not parts.query and not parts.fragment and text.isprintable():
            return text.rstrip("/") + "/"
    except ValueError:
        pass
    raise InputError("--public-url: write it like https://substations.example.org/, without a user or password")
