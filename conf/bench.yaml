defaults:
  - command
  - _self_

K: [4, 8, 12, 20, 32, 64]
blocks: 8
slots: 8000
rounds: 7
seed: 0

hydra:
  help:
    header: Time every precoder beside general solvers, for 8PSK on Rayleigh channels with Mt = K.
