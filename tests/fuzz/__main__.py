"""Fuzzes one parser with atheris. Goes on after a finding, and keeps the first input of each kind."""

import argparse
import importlib
import logging
import os
import sys
import tempfile
import time
import traceback
import zlib
from pathlib import Path
from random import Random

from tests.fuzz import TARGETS
from tests.fuzz.scratch import remove_scratch

MAX_INPUT_BYTES = 20_000
HANG_S = 120
MEMORY_MB = 1024
# atheris never frees the result of a comparison, and SQLAlchemy's are whole expressions.
MEMORY_MB_WITH_SQL = {"collector": 4096, "centre": 4096}


class Campaign:
    def __init__(self, target, folder, cpu_s):
        self.target, self.folder = target, folder
        self.kinds = set()
        self.runs = 0
        self.began_s = time.process_time()
        self.cpu_s = cpu_s

    def try_input(self, data):
        self.runs += 1
        try:
            self.target.check(data)
        except Exception as error:
            self.keep(data, error)
        if (used_s := time.process_time() - self.began_s) > self.cpu_s:
            print(f"{self.runs:,} inputs in {used_s:.0f} s of CPU, {len(self.kinds)} findings", flush=True)
            remove_scratch()
            os._exit(bool(self.kinds))  # libFuzzer never returns

    def keep(self, data, error):
        place = traceback.extract_tb(error.__traceback__)[-1]
        if (kind := (type(error), place.filename, place.lineno)) not in self.kinds:
            self.kinds.add(kind)
            path = self.folder / f"finding-{zlib.crc32(data):08x}"
            path.write_bytes(data)
            print(f"{path}\n{''.join(traceback.format_exception(error, limit=-4))[-2000:]}", flush=True)


def fuzz(name, folder, cpu_s):
    import atheris

    logging.disable(logging.WARNING)
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["agent", "firmware_bridge"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
        for number, seed in enumerate(target.seeds()):
            target.check(seed)  # brings in what is imported lazily
            (corpus / f"seed-{number}").write_bytes(seed)

    def mutate(data, max_bytes, seed):
        random = Random(seed)
        if random.random() < 0.3:
            return atheris.Mutate(data, max_bytes)
        return target.mutate(data, random)[:max_bytes]

    flags = [f"-max_len={MAX_INPUT_BYTES}", f"-timeout={HANG_S}", f"-artifact_prefix={folder}/"]
    flags.append(f"-rss_limit_mb={MEMORY_MB_WITH_SQL.get(name, MEMORY_MB)}")
    atheris.Setup([sys.argv[0], *flags, str(corpus)], Campaign(target, folder, cpu_s).try_input, custom_mutator=mutate)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("name", choices=TARGETS)
    parser.add_argument("inputs", nargs="*", type=Path, help="try only these files again; needs no atheris")
    parser.add_argument("--cpu-s", type=float, default=180)
    parser.add_argument("--out", type=Path, default=Path(tempfile.gettempdir(), "substation-agent-fuzz"))
    args = parser.parse_args()
    for path in args.inputs:
        importlib.import_module(f"tests.fuzz.{args.name}").check(path.read_bytes())
    if not args.inputs:
        fuzz(args.name, args.out / args.name, args.cpu_s)


main()
