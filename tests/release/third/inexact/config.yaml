# Written by slejax. To run this again, from where its modules can be imported:
#   slejax-sweep --config-dir THIS_FOLDER --config-name config
K: 2
mod: qpsk
R: 5
snr: [0.0, 10.0, 20.0]
Mt: 4
blocks: 2000
slots: 16
seed: 0
precision: float64
estimator: importance
rescale: slot
transmitter: ideal
csi_error: 0.1
target_width: 0.2
max_blocks: 1000000
path_loss_db: 0.0
weights: null
channel:
  name: geometric
precoders: [zf, sle_cf]
format_version: 1
