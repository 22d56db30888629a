"""The same as the installed command ``slejax-rate``. Try ``--help``."""

from slejax.cli.studies import rate

if __name__ == "__main__":
    rate()
