# What every command shares. The commands write their own files and messages, so Hydra's are off.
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
    dir: ${out}
    subdir: .
  help:
    template: |
      ${hydra.help.header}

      Set a key as key=value. The keys and their defaults:

      $CONFIG
      Choices for channel= and launcher=, where they apply:

      $APP_CONFIG_GROUPS
      The keys are explained in docs/commands.md. For Hydra's own flags, use --hydra-help.
