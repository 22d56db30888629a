"""Load a channel from a file."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slejax._util import checks
from slejax.channels.files.axes import arrange, assume, parse_axes
from slejax.channels.files.stored import NETCDF_FILL, Refusal
from slejax.channels.files.table import read_text
from slejax.channels.files.variables import parse_names, paste, select

_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".pkl", ".pickle", ".pt")


def check_blocks(H: np.ndarray, origin: str) -> None:
    """Raise if any entry of ``(blocks, K, Mt)`` is missing or not finite, naming its block."""
    # NetCDF's mark outlives an export to another format, rounded.
    bad = ~np.isfinite(H) | (np.abs(np.maximum(H.real, H.imag) / NETCDF_FILL - 1) < 1e-3)
    if bad.any():
        block, user, antenna = np.unravel_index(bad.argmax(), H.shape)
        raise ValueError(
            f"{origin} is missing or not finite in block {block} (user {user}, antenna {antenna}, "
            f"counted from 0). Remove or repair the {bad.any((1, 2)).sum()} block(s) that are "
            "affected."
        )
    if (empty := ~H.any((1, 2))).any() and not empty.all():
        warnings.warn(
            f"{origin} is zero in all of {empty.sum()} block(s), first in block {empty.argmax()}. "
            "If they were never filled, remove them, or they will count as errors.",
            stacklevel=4,
        )


def warn_if_real(H: np.ndarray, origin: str) -> None:
    """A channel without an imaginary part is probably a mistake."""
    if not H.imag.any():
        warnings.warn(
            f"{origin} is real. If its columns are amplitudes and phases, or it is half of a pair, "
            "join them first. For a file, name a part axis in axes, or two variables.",
            stacklevel=4,
        )


def _read(
    path: Path, names: list[str], axes: list[str] | None, rows: int | None, skipped: int | None
) -> tuple[np.ndarray, str, list[str], bool]:
    """The channels, where they were, their axes, and whether those had to be assumed."""
    from slejax.channels.files.containers import open_container  # With h5py, slow to import.

    with open_container(path, {name.split(".")[0] for name in names} or None) as arrays:
        hint = ""
        if arrays is None:
            if path.suffix.lower() in _BINARY_SUFFIXES:
                raise Refusal("it is not a MATLAB, NumPy or HDF5 file. Pickles are never loaded.")
            if names:
                raise Refusal("a CSV has no variables. Leave variable out.")
            array = read_text(path, axes, rows, skipped)
            hint = " If it is several stacked matrices, give the rows of one as rows."
        elif rows is not None or skipped is not None:
            raise Refusal("rows and skip_columns are only for a CSV. Use axes.")
        elif not arrays and names:  # Only the named variables were listed; show the others.
            with open_container(path, None) as everything:
                array = select(everything or [], names)
        else:
            array = select(arrays, names)
        if array.axes and axes and [a for a in axes if a != "block"] != array.axes[-2:]:
            raise Refusal(f"its labels say that it is ({', '.join(array.axes)}). Leave axes out.")
        reading = array.axes or axes
        # Once a table has said what its blocks are, only each matrix needs a reading.
        divided = arrays is None and bool(rows or array.cell_axes)
        if divided and reading and not array.axes and reading[:-2] == ["block"]:
            reading = ["block"] * array.cell_axes + reading[-2:] if array.cell_axes else reading
        try:
            reading = reading or assume(
                array._replace(shape=array.shape[-2:], cell_axes=0) if divided else array
            )
        except Refusal as error:
            raise Refusal(f"{error}{'' if divided else hint}") from None
        assumed = not (array.axes or axes)
        return arrange(array, reading), f"{array.name} {array.shape}", reading, assumed


def read_channels(
    path: str | os.PathLike[str],
    variable: str | Sequence[str] | None,
    axes: str | Sequence[str] | None,
    rows: int | None,
    skip_columns: int | None,
) -> tuple[np.ndarray, str]:
    """:func:`load_channels` with the block axes kept apart, and a sentence on how it was read."""
    file, names, given = Path(path).expanduser(), parse_names(variable), parse_axes(axes)
    rows = None if rows is None else checks.whole("rows", rows)
    skipped = None if skip_columns is None else checks.whole("skip_columns", skip_columns, 0)
    if not file.is_file():
        raise ValueError(f"There is no channel file {file}. Check the path.")
    if not file.stat().st_size:
        raise ValueError(f"Cannot read {file}: it is empty.")
    try:
        whole, source, reading, assumed = _read(file, names, given, rows, skipped)
    except Refusal as error:
        raise ValueError(f"Cannot read {file}: {error}") from None
    except Exception as error:  # The parsers raise nearly every kind of error on a damaged file.
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise ValueError(
            f"Cannot read {file}: it is truncated, damaged or of another format ({cause})."
        ) from error
    H = whole.reshape(-1, *whole.shape[-2:])
    check_blocks(H, f"The channel in {file}")
    summary = (
        f"Read {source} of {file.name} as ({', '.join(reading)}): "
        f"{len(H)} block(s), {H.shape[1]} users, {H.shape[2]} antennas."
    )
    if assumed:
        advice = f"This reading was assumed. To confirm it, pass {paste('axes', reading)}."
        warnings.warn(f"{summary} {advice}", stacklevel=3)
    warn_if_real(H, f"The channel in {file.name}")
    return whole, summary


def load_channels(
    path: str | os.PathLike[str],
    variable: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    rows: int | None = None,
    skip_columns: int | None = None,
) -> np.ndarray:
    """Read a MATLAB, Octave, NumPy, HDF5, NetCDF or CSV file as ``(blocks, K, Mt)``, unscaled.

    Args:
        variable: The array's name, such as ``"H"``, ``"data.H"`` or ``"cells.0"``, or the names of
            its real and imaginary parts. Needed when several arrays could be the channel.
        axes: ``block``, ``user``, ``antenna`` or ``part`` for each axis, in the order that the
            program which saved it shows. Without it, only a shape with one plausible reading is
            accepted, with a warning.
        rows: For a CSV of stacked matrices, the rows in each.
        skip_columns: For a CSV, how many columns at the left to leave out.
    """
    H = read_channels(path, variable, axes, rows, skip_columns)[0]
    return H.reshape(-1, *H.shape[-2:])
