# BER against the iterations or layers, at one SNR.
K: 8
mod: 8psk
snr: 30

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      R: 1,2,3,5,8
