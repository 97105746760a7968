"""Reads one meter through its profile."""

import math
from collections.abc import Sequence
from time import monotonic
from typing import Any, NamedTuple

from agent.buses.interface import ReadError
from agent.buses.modbus.blocks import plan_blocks, split_block
from agent.buses.modbus.decoding import Decoder
from agent.buses.modbus.master import Master, Refusal
from agent.channels import COUNTERS
from agent.config.modbus import ModbusOptions
from agent.config.profile import ProfileChannel
from agent.config.registers import Register, Unpack, unpacker
from agent.messages import Sample

SERIAL_EVERY_S = 60.0
USUAL_COUNTER_STEP = 1.0  # kWh or m³ from one poll to the next; after a larger one the serial number is read at once
NO_SUCH_REGISTERS = (1, 2, 3)  # the exceptions that asking again does not cure


class Block(NamedTuple):
    function: int
    address: int
    words: int
    registers: Sequence[Register]
    fields: list[tuple[int, Unpack, int]]  # slot among the raw values, how to unpack it, offset in bytes

    @property
    def first_slot(self) -> int:
        slot, _, _ = self.fields[0]
        return slot


class Reader:
    def __init__(self, master: Master, options: ModbusOptions) -> None:
        self._master = master
        self._options = options
        self._decoder = Decoder(options.profile)
        self._raw: list[Any] = [None] * len(self._decoder.registers)
        self._groups = [group for channel in options.profile.channels if len(group := channel.together()) > 1]
        self._use(self._plan(self._groups))
        self._has_answered = False
        self._retries = 0  # none until the meter has answered: a dead one costs one time-out a poll
        self._counters = [channel.name for channel in options.profile.channels if channel.name in COUNTERS]
        self._last_readings: dict[str, float] = {}
        self._serial: str | None = None
        self._serial_due_s = -math.inf

    def read(self) -> Sample:
        try:
            self._read_at_either_rate()
            unsteady = [channel.name for channel in self._torn if not self._read_again(channel)] if self._torn else ()
            sample = self._decoder.decode(self._raw)
            for name in unsteady:
                sample.readings.pop(name, None)
            if self._options.profile.serial is not None:
                sample.serial = self._current_serial(self._options.profile.serial, sample.readings)
        except ReadError:
            self._retries = 0
            self._serial_due_s = -math.inf  # an outage is when meters get swapped
            raise
        self._retries = self._options.retries
        return sample

    def _plan(self, together: list[set[Register]]) -> list[Block]:
        profile = self._options.profile
        groups = plan_blocks(self._decoder.registers, profile.max_registers, profile.max_gap, together)
        return [self._compile(group) for group in groups]

    def _use(self, blocks: list[Block]) -> None:
        self._blocks = blocks
        # The channels whose value and scale come in different requests.
        self._torn = [
            channel
            for channel in self._options.profile.channels
            if not any(channel.together() <= set(block.registers) for block in blocks)
        ]

    def _compile(self, registers: Sequence[Register]) -> Block:
        first, word_order = registers[0], self._options.profile.word_order
        fields = [
            (self._decoder.registers.index(one), unpacker(one, word_order), 2 * (one.address - first.address))
            for one in registers
        ]
        words = max(register.end for register in registers) - first.address
        return Block(first.function, first.address, words, registers, fields)

    def _read_at_either_rate(self) -> None:
        """Until the meter has answered at all, the profile's other rate is tried too. The one that works is kept."""
        try:
            self._read_all()
        except ReadError as error:
            options, link = self._options, self._options.link
            is_settled = self._has_answered or self._master.line.is_tcp
            if not link.other_baud or is_settled or error.cause not in ("silent", "garbled"):
                raise
            self._options = options._replace(link=link._replace(baud=link.other_baud))
            try:
                self._read_all()
            except ReadError:
                self._options = options
                raise error from None

    def _read_all(self) -> None:
        """Some meters ignore a read across a hole, which the first plan makes to keep a value with its scale."""
        try:
            self._read_blocks()
        except ReadError as error:
            if error.cause != "silent" or self._has_answered:
                raise
            joined, apart = self._blocks, self._plan([])
            if [block.registers for block in apart] == [block.registers for block in joined]:
                raise
            self._use(apart)
            try:
                self._read_blocks()
            except ReadError:
                self._use(joined)
                raise
        self._has_answered = True

    def _read_blocks(self) -> None:
        """A block that the meter refuses is split for good; a single value that it refuses is None."""
        refusal = None
        index = 0
        while index < len(self._blocks):
            block = self._blocks[index]
            try:
                self._read_block(block)
            except Refusal as error:
                if error.code not in NO_SUCH_REGISTERS:
                    raise
                if len(block.registers) > 1:
                    halves = map(self._compile, split_block(block.registers, self._groups))
                    self._use([*self._blocks[:index], *halves, *self._blocks[index + 1 :]])
                    continue
                refusal = refusal or error
                self._raw[block.first_slot] = None
            index += 1
        if refusal is not None and all(value is None for value in self._raw):
            self._use(self._plan(self._groups))  # holes are not the trouble, so the splitting taught nothing
            raise refusal

    def _read_block(self, block: Block) -> None:
        function, address, words, registers, fields = block
        data, raw = self._request(function, address, words, registers[0].words), self._raw
        for slot, unpack, offset in fields:
            raw[slot] = unpack(data, offset)[0]

    def _read_again(self, channel: ProfileChannel) -> bool:
        """A value that no request can hold with its scale counts if the scale is the same before and after it."""
        changing = self._compile([channel.fraction or channel.register])
        steady = [self._compile([one]) for one in sorted(channel.together() - set(changing.registers))]
        if any(self._raw[block.first_slot] is None for block in (changing, *steady)):
            return True  # the decoder says which is refused
        # Other channels may share the scale, so it must be what the poll found.
        if not all(map(self._is_as_polled, steady)):
            return False
        self._read_block(changing)
        return all(map(self._is_as_polled, steady))

    def _is_as_polled(self, single: Block) -> bool:
        [(slot, unpack, _)] = single.fields
        data = self._request(single.function, single.address, single.words, single.words)
        return bool(unpack(data, 0)[0] == self._raw[slot])

    def _request(self, function: int, address: int, words: int, part: int) -> bytes:
        options = self._options
        retries = self._retries
        while True:
            try:
                return self._master.read(options.address, options.link, function, address, words, part)
            except ReadError as error:
                if not retries or error.cause not in ("silent", "garbled"):
                    raise
                retries -= 1

    def _current_serial(self, register: Register, readings: dict[str, float]) -> str | None:
        """Read seldom, but always before a counter of another meter could pass as consumption."""
        last, now_s = self._last_readings, monotonic()
        due = now_s >= self._serial_due_s
        for name in self._counters:
            if name in readings:
                due = due or not 0 <= readings[name] - last.get(name, math.inf) <= USUAL_COUNTER_STEP
                last[name] = readings[name]
        if due and (self._serial is not None or now_s >= self._serial_due_s):
            self._serial = self._read_serial(register)
            self._serial_due_s = now_s + SERIAL_EVERY_S
        return self._serial

    def _read_serial(self, register: Register) -> str | None:
        try:
            data = self._request(register.function, register.address, register.words, 1)
        except ReadError:
            if self._serial is None:
                return None  # not every model of a family has one
            self._serial = None
            raise  # these readings may be another meter's
        if not data.strip(b"\0") or not data.strip(b"\xff"):
            return None
        serial = unpacker(register, self._options.profile.word_order)(data, 0)[0]
        return None if isinstance(serial, float) else str(serial) or None  # parts that make no number are NaN
