# What every command shares. The commands write their own files and messages, so Hydra's are off.
# A command's NAME_keys, with its defaults and its help, come from slejax/cli/config.py.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${slejax.home:${out}}
    subdir: .
  help:
    template: |
      ${hydra.help.header}

      Set a key as key=value. The keys and their defaults:

      ${hydra.help.footer}

      There is more in docs/commands.md. For Hydra's own flags, use --hydra-help.
