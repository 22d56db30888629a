defaults:
  - command
  - _self_
  - channel: geometric

variant: sle_net  # Or sle_net_plus
mod: qpsk
K: null
Mt: null
R: 5
seed: 0
steps: 400
learning_rate: 0.05

hydra:
  help:
    header: Train a network, and write its weights and its learning curve.
