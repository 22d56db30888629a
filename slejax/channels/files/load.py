"""Load a channel from a file."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util.options import Options, documented, flag, one_of, option, whole
from slejax.channels.files.axes import arrange, as_shown, assume, parse_axes
from slejax.channels.files.stored import NETCDF_FILL, Refusal
from slejax.channels.files.table import read_text
from slejax.channels.files.variables import parse_names, paste, select

_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".pkl", ".pickle", ".pt")


@dataclasses.dataclass(frozen=True, eq=False)
class Reading(Options):
    """Which file to read, and what it does not say itself."""

    path: Any = option(None, "A MATLAB, Octave, NumPy, HDF5, NetCDF or CSV file.")
    variable: Any = option(
        None,
        "Which array, if there are several: a name such as H, data.H or cells.0, or the names of "
        "its real and imaginary parts.",
    )
    axes: Any = option(
        None,
        "block, user, antenna or part for each axis, in the order that the program which saved it "
        "shows. Without it, only a shape with one plausible reading is accepted, with a warning.",
    )
    rows: int | None = option(None, "The rows of each matrix in a stacked CSV.", whole())
    skip_columns: int | None = option(
        None, "How many of a CSV's first columns to leave out.", whole(low=0)
    )
    saved_by: str | None = option(
        None,
        "matlab or python, which show the axes of HDF5 and NetCDF in opposite orders.",
        one_of(["matlab", "python"]),
    )
    skip_missing: bool = option(
        False, "Whether to leave out the blocks with an entry that is missing or not finite.", flag
    )


def whole_blocks(H: np.ndarray, origin: str, skip_missing: bool) -> np.ndarray:
    """Which blocks of ``(..., K, Mt)`` lack no entry. Unless told to skip others, all must."""
    # NetCDF's mark outlives an export to another format, rounded.
    bad = ~np.isfinite(H) | (np.abs(np.maximum(H.real, H.imag) / NETCDF_FILL - 1) < 1e-3)
    kept = ~bad.any((-2, -1))
    if not (kept.any() if skip_missing else kept.all()):
        block, user, antenna = np.unravel_index(bad.argmax(), (kept.size, *H.shape[-2:]))
        advice = f" To leave those out, pass {paste('skip_missing', True)}." * bool(kept.any())
        raise ValueError(
            f"{origin} is missing or not finite in block {block} (user {user}, antenna {antenna}, "
            f"counted from 0), and in {(~kept).sum()} of {kept.size} block(s) in all.{advice}"
        )
    if (empty := ~H.any((-2, -1))).any() and not empty.all():
        warnings.warn(
            f"{origin} is zero in all of {empty.sum()} block(s), first in block {empty.argmax()}. "
            "If they were never filled, remove them, or they will count as errors.",
            stacklevel=4,
        )
    return kept


def _read(
    path: Path, names: list[str], axes: list[str] | None, how: Reading
) -> tuple[np.ndarray, str, list[str], bool]:
    """The channels, where they were, their axes, and whether those had to be assumed."""
    from slejax.channels.files.containers import open_container  # With h5py, slow to import.

    with open_container(path, {name.split(".")[0] for name in names} or None) as arrays:
        hint, rows, skipped = "", how.rows, how.skip_columns
        if arrays is None:
            if path.suffix.lower() in _BINARY_SUFFIXES:
                raise Refusal("it is not a MATLAB, NumPy or HDF5 file. Pickles are never loaded.")
            if names:
                raise Refusal("a CSV has no variables. Leave variable out.")
            array = read_text(path, axes, rows, skipped, how.skip_missing)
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
        array, reading = as_shown(array, how.saved_by), array.axes or axes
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


def read_channels(how: Reading) -> tuple[np.ndarray, np.ndarray, str]:
    """The channels with their block axes apart, the blocks to keep, and how they were read."""
    file, names, given = (
        Path(how.path).expanduser(),
        parse_names(how.variable),
        parse_axes(how.axes),
    )
    if not file.is_file():
        raise ValueError(f"There is no channel file {file}. Check the path.")
    if not file.stat().st_size:
        raise ValueError(f"Cannot read {file}: it is empty.")
    try:
        H, source, reading, assumed = _read(file, names, given, how)
    except Refusal as error:
        raise ValueError(f"Cannot read {file}: {error}") from None
    except Exception as error:  # The parsers raise nearly every kind of error on a damaged file.
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise ValueError(
            f"Cannot read {file}: it is truncated, damaged or of another format ({cause})."
        ) from error
    kept = whole_blocks(H, f"The channel in {file}", how.skip_missing)
    if not H.imag[kept].any():
        raise ValueError(
            f"The channel in {file} is real. If it is half of a pair, name both in variable, or a "
            "part axis in axes, or title a CSV's columns re and im. Join amplitudes and phases "
            "yourself. A channel that is meant to be real can be given as an array."
        )
    summary = (
        f"Read {source} of {file.name} as ({', '.join(reading)}): "
        f"{kept.size} block(s), {H.shape[-2]} users, {H.shape[-1]} antennas."
    )
    if assumed:
        advice = f"This reading was assumed. To confirm it, pass {paste('axes', reading)}."
        warnings.warn(f"{summary} {advice}", stacklevel=3)
    return H, kept, summary


@documented(Reading)
def load_channels(
    path: str | os.PathLike[str],
    variable: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    rows: int | None = None,
    skip_columns: int | None = None,
    saved_by: str | None = None,
    skip_missing: bool = False,
) -> np.ndarray:
    """Read a MATLAB, Octave, NumPy, HDF5, NetCDF or CSV file as ``(blocks, K, Mt)``, unscaled."""
    H, kept, _ = read_channels(Reading(**locals()))
    return H[kept]
