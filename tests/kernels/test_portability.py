import json

import numpy as np
import pytest

from tests.support.micropython import SCRIPTS, run_micropython
from tests.support.on_micropython.kernel_results import results
from tests.support.single_precision import load_single, single


def temperatures(size):
    """Around 80 °C at about 100 Hz, with a gap, as single-precision values."""
    random = np.random.default_rng(0)
    intervals_s = random.uniform(0.009, 0.011, size)
    intervals_s[size // 3] = 2
    values = 80.5 + np.sin(intervals_s.cumsum() / 20) + random.normal(0, 0.02, size)
    return np.column_stack([values, intervals_s]).astype(np.float32).tolist()


def test_micropython_and_cpython_agree():
    pairs = temperatures(3000)
    printed = run_micropython(SCRIPTS / "kernel_results.py", stdin="".join(f"{pair}\n" for pair in pairs))
    assert json.loads(printed) == pytest.approx(results(pairs), rel=1e-12)


def test_single_precision_stays_within_the_documented_errors():
    pairs = temperatures(12_000)
    rounded, exact = results(pairs, load_single), results(pairs)
    assert all(value == single(value) != exact[name] for name, value in rounded.items())
    for name in ("lowpass", "mean"):
        assert rounded[name] == pytest.approx(exact[name], abs=2e-5)
    for name in ("variance", "noise", "cusum"):
        assert rounded[name] == pytest.approx(exact[name], rel=1e-4)
    assert rounded["entropy"] == pytest.approx(exact["entropy"], abs=0.01)


def test_single_precision_ignores_what_would_overflow():
    pairs = temperatures(50)
    assert results([*pairs[:20], (3e38, 0.01), *pairs[20:]], load_single) == results(pairs, load_single)
