defaults:
  - command
  - train_keys
  - _self_
  - channel: geometric

hydra:
  help:
    header: Train a network, and write its weights and its learning curve.
