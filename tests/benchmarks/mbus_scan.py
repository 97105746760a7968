"""Times `init`, with no flag but the port, on five unknown meters behind a pseudo-terminal."""

import resource
import subprocess
import tempfile
import time
from pathlib import Path

from agent.config import load_config
from agent.simulator.mbus_segment import Segment
from agent.simulator.ports import PtyPort
from tests.support.mbus import five_unknown_meters
from tests.support.processes import COMMAND


def main():
    with tempfile.TemporaryDirectory() as folder, PtyPort(Segment(five_unknown_meters())) as port:
        config = Path(folder) / "config.toml"
        began = time.monotonic()
        subprocess.run([*COMMAND, "init", "--port", port.port, "--config", config, "--yes"], check=True)
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        count = len(load_config(config).meters)
        print(
            f"{count} of 5 meters in {time.monotonic() - began:.0f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU"
        )


if __name__ == "__main__":
    main()
