"""What a user runs: a simulation, a multirun, a training. They resume and show progress."""
