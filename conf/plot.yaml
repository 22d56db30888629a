defaults:
  - command
  - plot_keys
  - _self_

hydra:
  help:
    header: Draw and export stored results for a manuscript, without simulating again.
