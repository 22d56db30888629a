# @package _global_
# As slurm, with a GPU for each job.
defaults:
  - slurm

hydra:
  launcher:
    gpus_per_node: 1
    mem_gb: 32
