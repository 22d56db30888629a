defaults:
  - command
  - paper_keys
  - _self_
  - channel: geometric

hydra:
  help:
    header: Redraw the paper's evaluation, and test each of its claims.
