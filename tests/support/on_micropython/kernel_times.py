"""Prints the processor's microseconds a sample, for each kernel and for a tick of the firmware, as JSON."""

import json
import random
import sys
import time

from kernel_results import MODULES, make_kernels
from scripted_board import Board

from firmware_bridge.firmware import start

cpu_s = getattr(time, "process_time", None) or time.clock
VALUES = [80.0 + random.random() for _ in range(100)]


def least_us(update):
    """The best of five rounds."""
    rounds = []
    for _ in range(5):
        began_s = cpu_s()
        for _ in range(200):
            for x in VALUES:
                update(x, 0.01)
        rounds.append((cpu_s() - began_s) * 1e6 / 200 / len(VALUES))
    return min(rounds)


class MuteBoard(Board):
    def feed_watchdog(self):
        pass

    def write(self, data, start):
        return min(32, len(data) - start)


kernels = make_kernels()
times = {name: least_us(kernels[index].update) for index, name in enumerate(MODULES)}
firmware = start(MuteBoard(), sys.argv[1])
times["tick"] = least_us(lambda x, dt_s: firmware.tick())
print(json.dumps(times))
