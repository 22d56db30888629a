"""The same as the installed command ``slejax-bench``. Try ``--help``."""

from slejax.cli.bench import main

if __name__ == "__main__":
    main()
