"""The same as the installed command ``slejax-merge``. Try ``--help``."""

from slejax.cli.stored import merge

if __name__ == "__main__":
    merge()
