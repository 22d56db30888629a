"""The same as the installed command ``slejax-train``. Try ``--help``."""

from slejax.cli.reports import train

if __name__ == "__main__":
    train()
