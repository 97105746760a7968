"""The variance of the high-passed signal (Sandin et al. 2013, section 2.1.2)."""

from math import expm1, sqrt

from agent.kernels import LARGEST

GAP_INTERVALS = 5.0


class Noise:
    """A second-order high-pass: what is left of each value after a line through the last `tau_s` has predicted it.

    The line's own uncertainty is tracked and divided out, so white noise reads as its standard deviation at
    any spacing of the samples, and a ramp reads 0. The first two values, also after a gap, only set the line.
    `count` says how many values `variance()` rests on; without any it is 0.

    >>> noise = Noise(tau_s=5)
    >>> [round(noise.update(x, 1), 2) for x in (20.0, 21.0, 22.0, 23.0, 26.0)]
    [0.0, 0.0, 0.0, 0.0, 1.26]
    """

    __slots__ = ("_interval_s", "_line", "_run", "_squares", "count", "tau_s")

    def __init__(self, tau_s: float) -> None:
        self.tau_s = tau_s
        self._run = 0  # values since the filter started
        self._interval_s = 0.0  # the usual one
        # The last value, the line's height above it and its slope; then, for noise of variance 1,
        # the variance of the height, its covariance with the slope, and the variance of the slope.
        self._line = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0)
        self.reset()

    def reset(self) -> None:
        """Starts a new variance and keeps the filter."""
        self.count = 0
        self._squares = 0.0

    def variance(self) -> float:
        return self._squares / self.count if self.count else 0.0

    def std(self) -> float:
        return sqrt(self.variance())

    def update(self, x: float, dt_s: float) -> float:
        """The high-passed value; 0 where there is none."""
        if not -LARGEST < x < LARGEST:
            return 0.0
        run = self._run
        if not run:
            return self._restart(x)
        if not 1e-6 < dt_s < LARGEST:
            return 0.0
        usual_s = self._interval_s or dt_s
        if dt_s > GAP_INTERVALS * usual_s and dt_s > self.tau_s:
            self._interval_s = 2.0 * usual_s  # so that a lasting slower pace stops counting as gaps
            return self._restart(x)
        self._interval_s = usual_s + 0.25 * (dt_s - usual_s)

        # A critically damped alpha-beta filter; while it is young, the gains of a least-squares line.
        fading = -expm1(-dt_s / self.tau_s)
        self._run = run = run + 1
        if run * fading < 2.0 or run == 2:
            slope_gain = 6.0 / run / (run + 1) / dt_s
            kept = (run - 1) / run * (run - 2) / (run + 1)
        else:
            slope_gain = fading * fading / dt_s
            kept = (1.0 - fading) * (1.0 - fading)
            if run > 1_000_000:  # stays a small integer on a board
                self._run = run - 1

        last, height, slope, height_var, covar, slope_var = self._line
        error = x - last - height - slope * dt_s
        ahead_covar = covar + dt_s * slope_var
        ahead_var = height_var + dt_s * (covar + ahead_covar)
        error_var = 1.0 + ahead_var if ahead_var > 0.0 else 1.0
        self._line = (
            x,
            -kept * error,
            slope + slope_gain * error,
            1.0 + kept * (kept * error_var - 2.0),
            slope_gain + kept * (ahead_covar - slope_gain * error_var),
            slope_var + slope_gain * (slope_gain * error_var - 2.0 * ahead_covar),
        )
        if run == 2:
            return 0.0
        passed = error / sqrt(error_var)
        self.count += 1
        self._squares += passed * passed
        return passed

    def _restart(self, x: float) -> float:
        self._run = 1
        self._line = (x, 0.0, 0.0, 1.0, 0.0, 0.0)
        return 0.0

    def state(self) -> list[float]:
        return [self.count, self._squares, self._run, self._interval_s] + list(self._line)  # noqa: RUF005 (MicroPython)

    def restore(self, state: list[float]) -> None:
        count, self._squares, run, self._interval_s, last, height, slope, height_var, covar, slope_var = state
        self.count, self._run = int(count), int(run)
        self._line = (last, height, slope, height_var, covar, slope_var)
