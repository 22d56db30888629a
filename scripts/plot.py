"""The same as the installed command ``slejax-plot``. Try ``--help``."""

from slejax.cli.stored import plot

if __name__ == "__main__":
    plot()
