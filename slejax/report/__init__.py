"""The paper's experiments, the benchmark and the FLOP counts."""
