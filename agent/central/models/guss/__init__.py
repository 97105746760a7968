"""The parts of `clusters` and `gaussian-process`: the thesis of Guss and Rustas on electricity anomalies."""
