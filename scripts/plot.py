"""The same as the installed command ``slejax-plot``. Try ``--help``."""

from slejax.cli.plot import main

if __name__ == "__main__":
    main()
