"""Runs all kernels over pairs of value and interval, on either interpreter; as a script, from standard input."""

import json
import sys

MODULES = ("lowpass", "moments", "noise", "entropy", "cusum")


def load(name):
    return __import__(name, None, None, ["_"])


def make_kernels(load=load):
    lowpass, moments, noise, entropy, cusum = (load("agent.kernels." + name) for name in MODULES)
    return [
        lowpass.LowPass(60.0),
        moments.Moments(),
        noise.Noise(0.5),
        entropy.Entropy(None, None, 100.0),
        cusum.Cusum(0.25, 5.0),
    ]


def results(pairs, load=load):
    """After 1000 values, the kernels are saved and restored."""
    kernels = make_kernels(load)
    for index, (x, dt_s) in enumerate(pairs):
        if index == 1000:
            states = json.loads(json.dumps([kernel.state() for kernel in kernels]))
            kernels = make_kernels(load)
            for kernel in kernels:
                kernel.restore(states.pop(0))
        for kernel in kernels[:4]:
            kernel.update(x, dt_s)
        kernels[4].update(x - 80.0, dt_s)
    lowpass, moments, noise, entropy, cusum = kernels
    return {
        "lowpass": lowpass.value,
        "mean": moments.mean,
        "variance": moments.variance(),
        "noise": noise.std(),
        "entropy": entropy.bits(),
        "cusum": cusum.level(),
    }


if __name__ == "__main__":
    print(json.dumps(results(json.loads(line) for line in sys.stdin)))
