# Written by slejax. To run this again, from where its modules can be imported:
#   slejax-power --config-dir THIS_FOLDER --config-name config
K: 4
mod: qpsk
R: 5
target_db: [0.0, 10.0]
Mt: null
blocks: 700
slots: 64
seed: 0
precision: float64
target_offset_db: [0.0, 1.0, 2.0, 3.0]
path_loss_db: 0.0
weights: null
channel:
  name: geometric
precoders: [zf, sinr_beamformer]
format_version: 1
