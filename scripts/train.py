"""The same as the installed command ``slejax-train``. Try ``--help``."""

from slejax.cli.train import main

if __name__ == "__main__":
    main()
