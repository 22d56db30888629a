"""What a user runs: a simulation, a sweep, the paper, the benchmark."""
