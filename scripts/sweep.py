"""The same as the installed command ``slejax-sweep``. Try ``--help``."""

from slejax.cli.studies import sweep

if __name__ == "__main__":
    sweep()
