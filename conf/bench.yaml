defaults:
  - command
  - bench_keys
  - _self_

hydra:
  help:
    header: Time every precoder beside general solvers, for 8PSK on Rayleigh channels with Mt = K.
