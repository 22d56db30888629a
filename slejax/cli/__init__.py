"""The commands. Only this layer knows Hydra."""
