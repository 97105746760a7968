"""What holds for every kernel."""

import doctest
import json
import math
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.kernels.cusum import Cusum
from agent.kernels.entropy import Entropy
from agent.kernels.lowpass import LowPass
from agent.kernels.moments import Moments
from agent.kernels.noise import Noise

KERNELS = {
    "lowpass": (lambda: LowPass(10), lambda kernel: [kernel.value]),
    "moments": (Moments, lambda kernel: [kernel.weight, kernel.mean, kernel.variance()]),
    "noise": (lambda: Noise(5), lambda kernel: [kernel.count, kernel.std()]),
    "fixed entropy": (lambda: Entropy(-5, 5, 1000), lambda kernel: [kernel.bits()]),
    "ranging entropy": (lambda: Entropy(None, None, 1000), lambda kernel: [kernel.bits()]),
    "cusum": (lambda: Cusum(0.01, 4), lambda kernel: [kernel.high, kernel.low, kernel.level()]),
}
VALUES = np.random.default_rng(1).normal(size=4000).tolist()
pytestmark = pytest.mark.parametrize(("make", "read"), KERNELS.values(), ids=KERNELS)


def fed(kernel, values):
    for value in values:
        kernel.update(value, 1.0)
    return kernel


@pytest.mark.parametrize("cut", [0, 1, 2, 300])
def test_a_restored_kernel_carries_on(make, read, cut):
    restored = fed(make(), [7.0, 9.0, 8.0])
    restored.restore(json.loads(json.dumps(fed(make(), VALUES[:cut]).state(), allow_nan=False)))
    assert read(fed(restored, VALUES[cut:320])) == pytest.approx(read(fed(make(), VALUES[:320])), rel=1e-3)


def test_what_is_no_number_is_ignored(make, read):
    spoiled = [value for good in VALUES[:50] for value in (math.nan, math.inf, good, -1e300)]
    assert fed(make(), spoiled).state() == fed(make(), VALUES[:50]).state()


def test_memory_and_state_are_bounded(make, read):
    early, late = fed(make(), VALUES[:100]), fed(make(), VALUES)
    assert len(pickle.dumps(late)) <= len(pickle.dumps(early)) + 8
    assert len(json.dumps(late.state())) < 700


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats() | st.floats(-9, 9), st.floats() | st.floats(0, 200)), max_size=40))
def test_any_input_leaves_finite_results(make, read, pairs):
    kernel = make()
    for value, dt_s in pairs:
        kernel.update(value, dt_s)
    json.dumps([read(kernel), kernel.state()], allow_nan=False)


def test_the_example_in_its_docstring_holds(make, read):
    failed, attempted = doctest.testmod(sys.modules[type(make()).__module__])
    assert attempted and not failed
