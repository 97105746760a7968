"""The parts of `quantile`: Hermans et al., Fault detection for district heating substations: beyond three-sigma."""
