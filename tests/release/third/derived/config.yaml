# Written by slejax. To run this again, from where its modules can be imported:
#   slejax-rate --config-dir THIS_FOLDER --config-name config
# The seeds were pooled afterwards, as slejax-merge does with pool=true.
K: 4
mod: qpsk
R: 5
snr: [0.0, 10.0, 20.0]
Mt: null
blocks: 512
slots: 128
seed: 0
precision: float64
rescale: block
transmitter: ideal
csi_error: 0.0
target_width: 0.04
max_blocks: 50000
path_loss_db: 0.0
weights: null
channel:
  name: geometric
precoders: [zf, sle_cf, capacity]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 0,1
format_version: 1
