"""A seed: what replaying a recording has learned, left in the state folder for the agent to take in."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

import ujson

from agent.messages import Hour, Json
from agent.store.store import Store
from agent.store.tables import pack_hour, unpack_hour


def seed_path(state_dir: Path, meter: str) -> Path:
    return state_dir / f"seed-{meter}.jsonl"


def write_seed(state_dir: Path, meter: str, learned: Json, hours: Iterable[Hour]) -> None:
    path = seed_path(state_dir, meter)
    draft = path.with_suffix(".draft")
    with open(draft, "w", encoding="utf-8") as file:
        print(ujson.dumps(learned), file=file)
        for hour in hours:
            print(hour.start_s, pack_hour(hour), file=file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def take_seed(store: Store, meter: str) -> Json:
    """Adds its hours to the store, in batches and behind the meter's own; returns what was learned."""
    with open(seed_path(store.state_dir, meter), encoding="utf-8") as file:
        learned: Json = ujson.loads(file.readline())
        while lines := [line.split(" ", 1) for line in itertools.islice(file, 500)]:
            store.commit(hours=[(meter, unpack_hour(int(start), text)) for start, text in lines], trusted_time=False)
    return learned
