"""Microseconds of processor time a sample, on MicroPython with a 128 kB heap and on CPython.

python -m tests.benchmarks.kernels
"""

import json
import subprocess
import sys

from tests.support.micropython import FIRMWARE, ROOT, SCRIPTS, run_micropython


def main():
    arguments = [SCRIPTS / "kernel_times.py", FIRMWARE / "example.json"]
    micro = json.loads(run_micropython(*arguments))
    full = json.loads(subprocess.check_output([sys.executable, *arguments], cwd=ROOT))
    print(f"{'µs a sample':12}{'MicroPython':>12}{'CPython':>9}{'ratio':>7}")
    for name, full_us in full.items():
        print(f"{name:12}{micro[name]:12.2f}{full_us:9.2f}{micro[name] / full_us:7.1f}")
    print("A tick is the whole firmware with two Pt1000 inputs and a pulse input, on scripted pins.")


if __name__ == "__main__":
    main()
