defaults:
  - command
  - _self_
  - channel: geometric
  - launcher: null

K: null  # A file's own, else 8
Mt: null  # A file's own, else K
mod: qpsk
R: 5
snr: "0:5:40"  # Keep the quotes: YAML reads 5:5:30 as a number in base 60
precoders: [zf, sle_sub, sle_net, sle_cf, ci_cf, ci_opt]
blocks: null  # All of a file, else 100
slots: 8000
rescale: slot
csi_error: 0.0
seed: 0
precision: null  # float64 if the device has it
weights: null  # Trained for each job
target_width: null
max_blocks: null
progress: true

hydra:
  help:
    header: "Simulate error rates. With -m, every combination is a job: -m K=4,8 mod=qpsk,16qam"
  callbacks:
    plan:
      _target_: slejax.cli.sweep.Planner
