defaults:
  - command
  - merge_keys
  - _self_

hydra:
  help:
    header: Merge and redraw folders of results, without simulating again.
