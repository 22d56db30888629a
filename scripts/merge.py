"""The same as the installed command ``slejax-merge``. Try ``--help``."""

from slejax.cli.merge import main

if __name__ == "__main__":
    main()
