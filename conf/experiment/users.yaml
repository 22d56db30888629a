# BER against the number of users, at one SNR.
snr: 25

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      K: 4,8,12,16
