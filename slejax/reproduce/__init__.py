"""The paper's evaluation, and the benchmark."""
