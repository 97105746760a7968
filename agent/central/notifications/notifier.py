"""The threads that look for news and deliver it: one for each receiver, so that a slow one holds up no other."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from agent.central.dialects import cause, writing
from agent.central.notifications.delivery import deliver_next, forget_others
from agent.central.notifications.receivers import Receiver
from agent.central.notifications.telling import Audience, tell

_LOOK_S = 3.0
_DELIVER_S = 1.0
_FAREWELL_S = 35.0  # for an attempt that is under way; cut short, it would be repeated
_KEPT_FOR_OTHERS_S = 7 * 86400

log = logging.getLogger(__name__)


@contextmanager
def notifying(engine: Engine, audience: Audience) -> Iterator[None]:
    """The first look is taken before the block begins, so that whatever arrives during the block is news."""
    stopping = threading.Event()

    def look() -> None:
        for notice in tell(engine, audience, time.time()):
            log.info("notifying: %s", notice.title)

    def deliver(receiver: Receiver) -> None:
        while not stopping.is_set() and deliver_next(engine, receiver, audience.home_url, time.time()):
            pass

    def repeat(work: Callable[[], None], pause_s: float) -> None:
        while not stopping.wait(pause_s):
            try:
                work()
            except SQLAlchemyError as error:
                log.warning("notifications wait for the database: %s", cause(error))
            except Exception:  # a thread that ended would silence the centre unseen
                log.exception("notifications failed")

    with writing(engine) as connection:
        forget_others(connection, audience.receivers, time.time() - _KEPT_FOR_OTHERS_S)
    look()
    jobs = [(look, _LOOK_S), *((partial(deliver, receiver), _DELIVER_S) for receiver in audience.receivers)]
    threads = [threading.Thread(target=repeat, args=job, daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        deadline = time.monotonic() + _FAREWELL_S
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
