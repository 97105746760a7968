"""Modbus frames as bytes. The only module that imports pymodbus.

It uses the framers and not the clients: those take a late or a short answer for a good one, cannot open a
pseudo-terminal with parity, and cost another MiB.
"""

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

EXCEPTION_BIT = 0x80
TCP_HEADER_BYTES = 7
MAX_PDU_BYTES = 253

_decoder = DecodePDU(False)
_tcp = FramerSocket(_decoder)
_rtu = FramerRTU(_decoder)

tcp_frame = _tcp.encode  # (pdu, unit, transaction)
next_transaction = _tcp.next_transaction_id


def split_tcp(data: bytes) -> tuple[int, int, int, bytes]:
    """The first frame's length (0 while incomplete), unit, transaction and PDU; ValueError if it is no frame."""
    if len(data) >= TCP_HEADER_BYTES and (data[2:5] != b"\0\0\0" or not 2 <= data[5] <= MAX_PDU_BYTES + 1):
        raise ValueError("not a Modbus TCP header")
    return _tcp.decode(data)


def rtu_frame(pdu: bytes, unit: int) -> bytes:
    return _rtu.encode(pdu, unit, 0)


def rtu_intact(frame: bytes) -> bool:
    return _rtu.check_CRC(frame[:-2], int.from_bytes(frame[-2:], "big"))


def find_rtu_answer(data: bytes) -> tuple[int, int, bytes]:
    """Where the first intact answer to a read ends (0 if there is none yet), its unit and its PDU.

    Stray bytes before it are passed over, even where they look like the start of a longer frame.
    """
    for start in range(len(data) - 4):
        function = data[start + 1]
        if function & ~EXCEPTION_BIT in (3, 4):
            end = start + 5 + (0 if function & EXCEPTION_BIT else data[start + 2])
            if end <= len(data) and rtu_intact(data[start:end]):
                return end, data[start], data[start + 1 : end - 2]
    return 0, 0, b""
