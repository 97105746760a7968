import importlib
from random import Random

import pytest

from tests.fuzz import TARGETS

MUTANTS = {"commands": 8, "collector": 15, "recordings": 25, "weather": 2000, "http": 300}


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_passes_on_its_seeds_and_some_of_their_mutants(name):
    target, random = importlib.import_module(f"tests.fuzz.{name}"), Random(0)
    seeds = target.seeds()
    mutants = [target.mutate(target.mutate(random.choice(seeds), random), random) for _ in range(MUTANTS.get(name, 60))]
    assert set(mutants) - set(seeds)
    for data in (*seeds, *mutants):
        try:
            target.check(data)
        except Exception as error:
            error.add_note(f"the input: {data!r}")
            raise
