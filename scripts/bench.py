"""The same as the installed command ``slejax-bench``. Try ``--help``."""

from slejax.cli.reports import bench

if __name__ == "__main__":
    bench()
