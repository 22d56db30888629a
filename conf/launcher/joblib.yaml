# @package _global_
# Jobs side by side on one machine. Each job already uses every core once it is compiled.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: 2
