# Written by slejax. To run this again, from where its modules can be imported:
#   slejax-sweep --config-dir THIS_FOLDER --config-name config
K: 4
mod: 16qam
R: 5
snr: [0.0, 10.0, 20.0]
Mt: null
blocks: 40
slots: 200
seed: 0
precision: float64
estimator: count
rescale: slot
transmitter: ideal
csi_error: 0.1
target_width: null
max_blocks: null
path_loss_db: 0.0
weights: null
channel:
  name: geometric
precoders: [zf]
format_version: 1
