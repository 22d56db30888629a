defaults:
  - command
  - rate_keys
  - _self_
  - channel: geometric
  - launcher: null
  - experiment: null

hydra:
  help:
    header: "Simulate achievable sum rates. With -m, every combination is a job: -m K=4,8 mod=qpsk,16qam"
  callbacks:
    plan:
      _target_: slejax.cli.sweep.Planner
      command: rate
