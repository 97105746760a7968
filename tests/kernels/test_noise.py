import numpy as np
import pytest

from agent.kernels.noise import Noise

SIZE = 4000
RANDOM = np.random.default_rng(0)
SPACINGS = {
    "100 Hz": np.full(SIZE, 0.01),
    "1 Hz": np.full(SIZE, 1.0),
    "hourly": np.full(SIZE, 3600.0),
    "jitter": RANDOM.uniform(0.5, 1.5, SIZE),
    "random": RANDOM.exponential(4, SIZE),
    "bursts": np.tile([0.001, 0.001, 4.0, 10.0], SIZE // 4),
    "slowing": np.repeat([0.1, 600.0], SIZE // 2),
}


def fed(values, intervals_s, tau_s=5):
    noise = Noise(tau_s)
    for value, dt_s in zip(values.tolist(), intervals_s.tolist(), strict=True):
        noise.update(value, dt_s)
    return noise


@pytest.mark.parametrize("intervals_s", SPACINGS.values(), ids=SPACINGS)
def test_white_noise_reads_its_sigma_and_a_ramp_nothing(intervals_s):
    ramp = 50 + 0.3 * intervals_s.cumsum()
    white = np.random.default_rng(1).normal(0, 0.2, SIZE)
    noise = fed(ramp + white, intervals_s)
    assert noise.std() == pytest.approx(white.std(), rel=0.04)
    assert noise.count > 0.9 * SIZE
    assert fed(ramp, intervals_s).std() < 1e-6


def test_slow_sampling_gives_the_scaled_second_difference():
    values = np.random.default_rng(2).normal(size=200).cumsum()
    assert fed(values, np.full(200, 900.0)).variance() == pytest.approx(np.mean(np.diff(values, 2) ** 2) / 6)


@pytest.mark.parametrize(("period_s", "least", "most"), [(600, 0, 0.005), (1, 0.95, 1.05)])
def test_it_passes_fast_waves_and_stops_slow_ones(period_s, least, most):
    wave = np.sin(2 * np.pi * np.arange(6000) * 0.1 / period_s)
    assert least < fed(wave, np.full(6000, 0.1)).std() / wave.std() < most


def test_a_step_across_a_gap_is_no_noise():
    intervals_s = np.ones(100)
    intervals_s[50] = 600
    noise = fed(np.repeat([20.0, 70.0], 50), intervals_s)
    assert (noise.count, noise.std()) == (96, 0)


def test_reset_keeps_the_filter():
    noise = fed(np.arange(50.0) % 2, np.ones(50))
    noise.reset()
    assert noise.variance() == 0
    assert abs(noise.update(0.0, 1)) == pytest.approx(noise.std()) != 0
