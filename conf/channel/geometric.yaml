name: geometric
paths: 4
grid: 128
correlation: 0.9
max_step: 2
step_decay: 0.5
trajectory: 5
