"""The same as the installed command ``slejax-power``. Try ``--help``."""

from slejax.cli.studies import power

if __name__ == "__main__":
    power()
