"""The same as the installed command ``slejax-paper``. Try ``--help``."""

from slejax.cli.reports import paper

if __name__ == "__main__":
    paper()
