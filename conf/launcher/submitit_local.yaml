# @package _global_
# Submitit without Slurm, to try a sweep before it goes to the cluster. All jobs start at once.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 1440
