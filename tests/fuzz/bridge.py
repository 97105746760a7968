"""The bridge's lines: one JSON object a line, which gets its CRC here."""

from zlib import crc32

from agent.buses.bridge.decoder import Decoder
from agent.buses.bridge.merger import Merger
from tests.fuzz.mutations import mutate_lines as mutate  # noqa: F401
from tests.fuzz.soundness import check_samples
from tests.support.bridge import gauge, line, pulses


def seeds():
    def lines(gauges, counter):
        sealed = (line(seq, gauges, {counter: pulses(10 * seq, period_us=500_000)}) for seq in range(1, 5))
        return b"\n".join(text.partition(b',"crc"')[0] + b"}" for text in sealed)

    return [
        lines({"supply_c": gauge(75.0), "return_c": gauge(40.0, open=2)}, "volume_m3"),
        lines({"flow_m3h": gauge(2.0), "pressure_bar": {"n": 0, "short": 100}}, "energy_kwh"),
        b'{"v":1,"error":"bridge.json: channels: is missing"}',
    ]


def check(data):
    Decoder().feed(data)
    kind = ("heat", "cooling")[len(data) % 2]
    decoder, merger, samples = Decoder(), Merger(kind), []
    for number, text in enumerate(data.split(b"\n")):
        for report in decoder.feed(b'%s,"crc":"%08x"}\n' % (text[:-1], crc32(text[:-1]))):
            merger.add(report)
        if merger.seconds and number % 3 != 1:
            samples.append(merger.take())
    assert (decoder.problem or "").isprintable()
    check_samples(samples, kind)
