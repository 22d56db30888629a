# The paper's model: a few paths for each user, which drift from block to block.
name: geometric
paths: 4          # L, for each user.
grid: 128         # N, the number of angles.
correlation: 0.9  # Of a path's gain, from block to block.
max_step: 2       # The most grid points that an angle moves from block to block.
step_decay: 0.5   # A move of d points has a probability proportional to this^|d|.
trajectory: 5     # After this many blocks an independent trajectory starts.
