"""The same as the installed command ``slejax-sweep``. Try ``--help``."""

from slejax.cli.sweep import main

if __name__ == "__main__":
    main()
