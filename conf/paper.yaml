defaults:
  - command
  - paper_keys
  - _self_
  - channel: both

hydra:
  help:
    header: Redraw the paper's evaluation, and test each of its claims.
