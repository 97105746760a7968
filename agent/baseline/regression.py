"""Robust, continuous, piecewise-linear regression (Sandin et al. 2013, section 3.2)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAD_TO_SIGMA = 1.4826
HUBER_SIGMAS = 1.345
BISQUARE_SIGMAS = 4.685
MIN_POINTS_A_SEGMENT = 5


class Piecewise(NamedTuple):
    """Straight lines between the points (knots, values), level beyond the outer ones."""

    knots: Floats
    values: Floats

    def predict(self, x: Floats) -> Floats:
        return np.asarray(np.interp(x, self.knots, self.values))


def fit_piecewise(x: Floats, y: Floats, segments: int = 8) -> Piecewise:
    """Each segment holds as many points as the next. Skips pairs with a NaN; ValueError if none is left."""
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        raise ValueError("no points to fit")
    x, y = x[known], y[known]
    knots = equal_count_knots(x, segments)
    return Piecewise(knots, robust_solve(hat_basis(x, knots), y))


def equal_count_knots(x: Floats, segments: int) -> Floats:
    """Gives fewer segments where the points are few or repeat."""
    segments = max(1, min(segments, len(x) // MIN_POINTS_A_SEGMENT))
    return np.unique(np.sort(x)[np.linspace(0, len(x) - 1, segments + 1).round().astype(int)]).astype(float)


def hat_basis(x: Floats, knots: Floats) -> Floats:
    """A column a knot, such that the coefficients are the curve's values at the knots."""
    # Each column is contiguous, which makes weighting the rows several times quicker.
    return np.array([np.interp(x, knots, row) for row in np.eye(len(knots))]).T


def robust_solve(
    design: Floats, y: Floats, weights: Floats | None = None, penalty: Floats | None = None, rounds: int = 8
) -> Floats:
    """Reweighted least squares: Huber's weights find the bulk, then Tukey's drop what lies far from it.

    `penalty` is a matrix P that adds c'Pc to the sum of squares.
    """
    prior = np.ones(len(y)) if weights is None else weights
    ridge = 1e-9 * np.eye(design.shape[1]) + (0 if penalty is None else penalty)
    # A knot whose points have all lost their weight stays where it was, rather than falling to zero.
    coefficients: NDArray[np.floating[Any]] = np.zeros(design.shape[1])
    trust = prior
    for done in range(rounds + 1):
        weighted = design.T * trust
        coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ y + 1e-9 * coefficients)
        if done == rounds:
            break
        distance = np.abs(y - design @ coefficients)
        sigma = MAD_TO_SIGMA * middle(distance)
        if sigma <= 1e-9 * distance.max():
            break
        distance /= sigma
        if done < rounds / 2:
            trust = prior * HUBER_SIGMAS / np.maximum(distance, HUBER_SIGMAS)
        else:
            trust = prior * np.maximum(1 - (distance / BISQUARE_SIGMAS) ** 2, 0) ** 2
    return np.asarray(coefficients, dtype=float)


def middle(values: Floats) -> float:
    """The upper median; several times quicker than numpy's on short arrays."""
    half = len(values) // 2
    return float(np.partition(values, half)[half])


def stored_curve(knots: Floats, values: Floats) -> list[list[float]]:
    """As `agent.baseline.model.at` reads it."""
    return [knots.round(4).tolist(), values.round(5).tolist()]
