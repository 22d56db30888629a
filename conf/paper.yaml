defaults:
  - command
  - _self_
  - channel: geometric

# all, or one or a list of: ber_qpsk_k8 ber_8psk_k8 ber_8psk_k12 ber_16qam_k12
#                           iterations_8psk_k8 iterations_16qam_k12 time flops
figure: all
blocks: 100
slots: 8000
seed: 0

hydra:
  help:
    header: Redraw the paper's evaluation, and test each of its claims.
