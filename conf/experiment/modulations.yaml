# BER against SNR, with a panel for each modulation.
K: 8

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      mod: qpsk,8psk,16qam,64qam
