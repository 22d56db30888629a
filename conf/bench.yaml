defaults:
  - command
  - bench_keys
  - _self_

hydra:
  help:
    header: Time every precoder beside general solvers, on Rayleigh channels.
