"""The learning child: `STATE_DIR METER`, a request on standard input, the fitted model on standard output."""

import os
import sys
from pathlib import Path

import ujson

from agent.store.database import open_for_reading
from agent.store.tables import read_hours


def main(state_dir: str, meter: str) -> None:
    os.nice(10)  # sampling comes first, also while numpy loads
    from agent.baseline.learn import fit

    request = ujson.loads(sys.stdin.read())
    print(ujson.dumps(fit(request, list(read_hours(open_for_reading(Path(state_dir)), meter)))))


if __name__ == "__main__":
    main(*sys.argv[1:])
