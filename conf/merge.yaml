defaults:
  - command
  - _self_

inputs: []  # Folders of results, or patterns such as 'outputs/*'
pool: false  # Join the jobs that differ only in seed

hydra:
  help:
    header: Merge and redraw folders of results, without simulating again.
