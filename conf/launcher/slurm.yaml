# @package _global_
# One Slurm task for each job. A task that runs out of time is queued again, and resumes.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 240
    cpus_per_task: 4
    mem_gb: 8
    max_num_timeout: 10
