"""Finds the end of a stream that its gateway has left without saying where, as gateways of release 0.1.0 do.

No later message will show that its last ones were lost. So the collector asks for what follows the last that it
knows, until the gateway answers that it has no more.
"""

from agent.central.collector.books import Books
from agent.central.collector.ledger import GRACE_S, MAX_REQUEST_MESSAGES, resend_command, wait_s
from agent.central.collector.parsing import Reply
from agent.central.collector.twins import has_twin
from agent.messages import Json


def plan_tails(books: Books) -> None:
    for gateway, ledgers in books.ledgers.items():
        for stream, ledger in ledgers.items():
            row = books.stream(gateway, stream)
            has_grown = ledger.position.known_seq > (row["known_seq"] or 0)
            if books.is_current(gateway, stream) or row["ended_seq"] is not None:
                row.update(tail_ask_s=None, tail_attempts=None)
            elif row["tail_ask_s"] is None or has_grown:
                row.update(tail_ask_s=books.now_s + GRACE_S, tail_attempts=0)


def ask_for_tail(books: Books, gateway: str, stream: str) -> Json | None:
    row = books.stream(gateway, stream)
    if row["tail_ask_s"] is None:
        return None
    row.update(tail_ask_s=books.now_s + wait_s(row["tail_attempts"]), tail_attempts=row["tail_attempts"] + 1)
    if has_twin(books.gateways[gateway], books.now_s):  # the stream is alive in the other one
        return None
    first = row["known_seq"] + 1
    last = first + MAX_REQUEST_MESSAGES - 1
    return resend_command(_request_id(stream, last), stream, first, last)


def note_tail(books: Books, gateway: str, reply: Reply) -> None:
    """The stream ends where the last range that is gone begins, if that reaches to the request's end."""
    for stream, ledger in books.ledgers[gateway].items():
        row = books.stream(gateway, stream)
        for first, last in reply.gone:
            asked = row["tail_ask_s"] is not None and reply.request == _request_id(stream, last)
            if asked and 0 < first <= last <= ledger.position.known_seq + MAX_REQUEST_MESSAGES:
                ledger.note_end(first - 1)
                row["ended_seq"] = ledger.position.known_seq


def _request_id(stream: str, last_seq: int) -> str:
    """The reply repeats it, so the request need not be stored."""
    return f"tail:{stream}:{last_seq}"
