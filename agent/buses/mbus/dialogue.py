"""One readout of one meter: addressing it, then asking for its telegrams in turn."""

import time
from collections.abc import Iterator

from agent.buses.interface import ReadError
from agent.buses.mbus import frame as link
from agent.buses.mbus.budget import Budget
from agent.buses.mbus.frame import DecodeError, LongFrame
from agent.buses.mbus.makers import quirks_of
from agent.buses.mbus.master import Answer, Master, Patience, usual_patience
from agent.buses.mbus.telegram import BUSY, NoReadings, Telegram, decode_frame, read_header
from agent.config.mbus import MbusOptions

GARBAGE_ADVICE = (
    "Check the baud rate (most meters use 2400) and that the adapter passes even parity. "
    "If meters share this address, use secondary addresses; `substation-agent scan` lists them"
)
_LATEST_ANSWER_S = 10
_UNANSWERED_MAKERS_REQUESTS = 3  # before a model is taken not to know its maker's request


class Identity:
    """A meter normally states the address that it was asked at. Behind a converter that maps addresses, it need not."""

    def __init__(self, asked: int | str, bus: list["Identity"]) -> None:
        self.id: str | None = None
        self.alias: int | None = None  # the other address that its frames state
        self._asked = asked
        self._bus = bus
        self._states_own_address = False
        self._unheard_until = 0.0
        bus.append(self)

    def owns(self, frame: LongFrame) -> bool:
        return self._is_named_in(frame) or (frame.address == self.alias and not self._is_a_neighbours(frame))

    def may_own(self, frame: LongFrame) -> bool:
        """Whether a frame from another address is worth a second request."""
        if isinstance(self._asked, str) or self._states_own_address or self._is_a_neighbours(frame):
            return False
        # A neighbour that was just asked and has never been heard could state any address.
        return all(other is self or time.monotonic() >= other._unheard_until for other in self._bus)

    def note(self, frame: LongFrame | None) -> None:
        """Takes the outcome of a request for data."""
        if frame:
            self._states_own_address = frame.address != self.alias
            self._unheard_until = 0.0
        elif isinstance(self._asked, int) and self.alias is None and not self._states_own_address:
            self._unheard_until = time.monotonic() + _LATEST_ANSWER_S

    def _is_named_in(self, frame: LongFrame) -> bool:
        return link.comes_from(frame.address, read_header(frame).id, self._asked)

    def _is_a_neighbours(self, frame: LongFrame) -> bool:
        meter_id = read_header(frame).id
        return any(
            other._is_named_in(frame) or (meter_id == other.id if meter_id else frame.address == other.alias)
            for other in self._bus
            if other is not self
        )


class Dialogue:
    """Remembers between readouts how the meter behaves."""

    def __init__(
        self, master: Master, options: MbusOptions, bus: list[Identity] | None = None, meter_id: str = "ID"
    ) -> None:
        self._master = master
        self._meter_id = meter_id  # in the configuration
        self._options = options
        self._address = link.SELECTED if options.address is None else options.address
        usual = usual_patience(master.line.port, options.baud)
        self._patience = Patience(
            options.timeout_s or usual.first_byte_s, options.gap_s or usual.gap_s, options.pause_s
        )
        self.budget = Budget(options.reads_per_day) if options.reads_per_day else None
        self._fcb = True
        self._tries = 1
        self._last: LongFrame | None = None
        self._who = Identity(options.secondary or self._address, [] if bus is None else bus)
        self._acknowledges = True
        self._may_replay = True
        self._makers_tries_left = _UNANSWERED_MAKERS_REQUESTS
        self._knows_makers_request = False

    def telegrams(self) -> Iterator[Telegram]:
        """Asks for each telegram only when it is wanted. Raises `ReadError`."""
        if self.budget and (wait_s := self.budget.wait_s()):
            message = f"The {self._options.reads_per_day} reads a day allow the next in {wait_s:.0f} s"
            raise ReadError("budget", message, "Retries and further telegrams count as reads; raise `interval_s`")
        acknowledged = self._address_meter()
        previous = self._last
        first = self._next()
        self._acknowledges = acknowledged
        self._tries = 1 + self._options.retries
        if first.frame == previous and self._may_replay:
            first = self._past_replay(first)
        if self._who.id and first.header.id and first.header.id != self._who.id:
            first = self._confirmed(first)
        self._who.id = first.header.id or self._who.id
        yield first
        yield from self._following(first)
        yield from self._makers_own(first)

    def _address_meter(self) -> bool:
        """Puts the meter at its first telegram; tells whether it acknowledged."""
        options, master = self._options, self._master
        master.set_baud(options.baud)
        if options.wake_up:
            master.wake(options.wake_up)
        patience = self._patience if self._acknowledges else self._brief_patience(0)
        opening = link.selection(options.secondary) if options.secondary else link.link_reset(self._address)
        began_s = time.monotonic()
        answer = master.command(opening, patience)
        if options.secondary:
            # Only a link reset clears the frame count bit. It reaches the selected meter alone, and deselects it.
            took_s = 0 if answer.outcome == "silent" else time.monotonic() - began_s
            master.command(link.link_reset(link.SELECTED), self._brief_patience(took_s))
            again = master.command(opening, self._brief_patience(0) if answer.outcome == "silent" else patience)
            if again.outcome != "silent":
                answer = again
        if options.application_reset is not None:
            master.command(link.application_reset(self._address, options.application_reset), patience)
        self._fcb = True
        # Some meters answer without having acknowledged, but one that is probably dead gets a single request.
        self._tries = 1 if answer.outcome == "silent" and self._acknowledges else 1 + options.retries
        if master.line.is_starting:
            self._tries = max(self._tries, 2)
        return answer.outcome != "silent" and not any(map(self._who.owns, link.find_frames(answer.received)))

    def _brief_patience(self, usual_s: float) -> Patience:
        """For an acknowledgement that may never come: the standard's limit, or more for a meter that is slower."""
        first_byte_s = max(330 / self._options.baud + 0.15, 1.5 * usual_s)
        return self._patience._replace(first_byte_s=min(self._patience.first_byte_s, first_byte_s))

    def _makers_own(self, first: Telegram) -> Iterator[Telegram]:
        """The answer is a telegram, or an acknowledgement after which the telegram must be asked for."""
        configured = self._options.request
        request = quirks_of(first.header).request if configured is None else configured
        if not request:
            return
        is_trial = configured is None and not self._knows_makers_request
        if is_trial:
            if not self._makers_tries_left:
                return
            self._makers_tries_left -= 1
        for _ in range(1 if is_trial else self._tries):
            if self.budget:
                self.budget.spend()
            frame = link.makers_request(self._address, request)
            answer = self._master.request(frame, self._patience, self._who.owns, or_ack=True)
            if answer.frame or answer.received == link.ACK:
                try:
                    telegram = decode_frame(answer.frame) if answer.frame else self._next()
                except DecodeError:
                    continue
                self._knows_makers_request = True
                yield telegram
                return
        if self._knows_makers_request:
            raise self._failure(answer)

    def _following(self, telegram: Telegram) -> Iterator[Telegram]:
        layouts = [_layout(telegram)]
        while telegram.more_follow and len(layouts) < self._options.max_telegrams:
            telegram = self._next()
            if _layout(telegram) in layouts:
                return
            if self._who.id and telegram.header.id not in (None, self._who.id):
                message = f"Meters {self._who.id} and {telegram.header.id} answer in turn"
                raise ReadError("garbled", message, GARBAGE_ADVICE)
            layouts.append(_layout(telegram))
            yield telegram

    def _past_replay(self, suspect: Telegram) -> Telegram:
        """Even the access number is unchanged: the meter may have taken the request for "send that again"."""
        fresh = suspect
        for _ in range(self._options.max_telegrams):
            fresh = self._next()
            if _layout(fresh) == _layout(suspect) or not suspect.more_follow:
                self._may_replay = fresh.frame != suspect.frame
                return fresh
        self._may_replay = False
        self._address_meter()
        return self._next()

    def _confirmed(self, telegram: Telegram) -> Telegram:
        """The checksum has only 8 bits, so a new id counts when it comes twice."""
        self._fcb = not self._fcb
        again = self._next()
        if again.header.id not in (telegram.header.id, self._who.id):
            raise ReadError("garbled", "The meter's id differs from one answer to the next", GARBAGE_ADVICE)
        return again

    def _next(self) -> Telegram:
        """The FCB flips after a good answer; after a bad one it stays, which asks for the same telegram again."""
        failure = None
        for _ in range(self._tries):
            answer = self._answer()
            if answer.frame is None:
                failure = failure if failure and answer.outcome == "silent" else self._failure(answer)
                continue
            self._fcb = not self._fcb
            self._last = answer.frame
            try:
                return decode_frame(answer.frame)
            except NoReadings as error:
                failure = ReadError("refused", f"No readings: {error}", error.advice)
                if error.code != BUSY:
                    break
            except DecodeError as error:
                self._fcb = not self._fcb
                advice = "Keep the output of `substation-agent read --raw` for a support case"
                failure = ReadError("garbled", f"The telegram is malformed: {error}", advice)
        assert failure
        raise failure

    def _answer(self) -> Answer:
        """A late answer comes once. A frame from another address that comes at each request is this meter's."""
        who = self._who
        answer = self._request()
        if (stranger := answer.stranger) and who.may_own(stranger):
            former, who.alias = who.alias, stranger.address
            again = self._request()
            if again.frame:
                answer = again
            if not again.frame or again.frame.address != stranger.address:
                who.alias = former
        who.note(answer.frame)
        return answer

    def _request(self) -> Answer:
        if self.budget:
            self.budget.spend()
        return self._master.request(link.data_request(self._address, self._fcb), self._patience, self._who.owns)

    def _failure(self, answer: Answer) -> ReadError:
        options = self._options
        where = f"secondary address {options.secondary}" if options.secondary else f"address {self._address}"
        if answer.outcome == "silent":
            return self._silence(where)
        if answer.received == link.ACK:
            advice = "A battery meter may have used up its readouts. Otherwise set `application_reset = true`"
            return ReadError("refused", f"The meter at {where} acknowledges but sends no data", advice)
        if other := next(link.find_frames(answer.received), None):
            sender = f"meter {read_header(other).id or 'without id'} at address {other.address}"
            advice = "Check the address, and that the bus has no second master; or raise the other meter's `timeout_s`"
            return ReadError("garbled", f"Asked {where}, but {sender} answered", advice)
        return ReadError("garbled", f"{len(answer.received)} bytes from {where} are no valid telegram", GARBAGE_ADVICE)

    def _silence(self, where: str) -> ReadError:
        late, self._master.late = self._master.late, b""
        if any(map(self._who.owns, link.find_frames(late))):
            message = f"The answer from {where} came after {self._patience.first_byte_s:g} s, and was thrown away"
            return ReadError("garbled", message, "The meter or its converter is slow; raise `timeout_s`")
        advice = "Check the wiring, the address and the baud rate; `substation-agent scan` finds them"
        if self._options.secondary:
            advice = (
                "If the meter has been replaced, the installer must enter the new one's number; "
                f"run `substation-agent init --replace {self._meter_id}`. "
                "Otherwise check the wiring and the meter's power"
            )
        return ReadError("silent", f"No answer from {where} at {self._options.baud} Bd", advice)


def _layout(telegram: Telegram) -> list[bytes]:
    return [record.header for record in telegram.records]
