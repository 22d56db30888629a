"""A figure that cannot be drawn must not cost a run its numbers."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def or_warn(stem: Path) -> Iterator[None]:
    """Warn if drawing ``stem.png`` and ``.pdf`` fails."""
    try:
        yield
    except Exception as error:  # Matplotlib's settings and fonts are the user's, and can fail.
        cause = str(error).strip().partition("\n")[0]
        warnings.warn(
            f"The figure {stem} could not be drawn ({type(error).__name__}: {cause}). "
            "The results and their tables are saved.",
            stacklevel=3,
        )


def drawn(stem: Path) -> str:
    """The line of a summary that says where the figure is."""
    there = stem.with_name(f"{stem.name}.png").exists()
    return f"Figure: {stem}.png (and .pdf)" if there else "Figure: none"
