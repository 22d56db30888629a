"""The Hydra configuration, installed as ``slejax.conf``."""
