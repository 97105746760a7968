import numpy as np
import pytest

from agent.baseline.regression import fit_piecewise


def signature(outdoor_c):
    return 10 + 4 * np.maximum(15 - outdoor_c, 0)


def test_finds_the_signature_though_a_seventh_of_the_points_are_faulty():
    rng = np.random.default_rng(1)
    outdoor_c = rng.uniform(-15, 25, 3000)
    power = signature(outdoor_c) + rng.normal(0, 2, 3000)
    power[::7] += 500
    power[5] = np.nan
    curve = fit_piecewise(outdoor_c, power)
    probes = np.array([-12.0, 0, 8, 22])
    assert len(curve.knots) == 9
    assert curve.predict(probes) == pytest.approx(signature(probes), abs=1)


def test_one_temperature_gives_a_level_and_no_points_an_error():
    assert fit_piecewise(np.full(30, 5.0), np.full(30, 7.0)).predict(np.array([5.0])) == pytest.approx([7])
    with pytest.raises(ValueError, match="no points"):
        fit_piecewise(np.array([np.nan]), np.array([1.0]))
