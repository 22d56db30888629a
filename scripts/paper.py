"""The same as the installed command ``slejax-paper``. Try ``--help``."""

from slejax.cli.paper import main

if __name__ == "__main__":
    main()
