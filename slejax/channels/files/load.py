"""Load a channel from a file."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slejax import checks
from slejax.channels.files.axes import arrange, assume, parse_axes
from slejax.channels.files.containers import Refusal, open_container
from slejax.channels.files.text import read_text
from slejax.channels.files.variables import parse_names, paste, select

_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".pkl", ".pickle", ".pt")


def check_blocks(H: np.ndarray, origin: str) -> None:
    """Raise if any entry of ``(blocks, K, Mt)`` is not finite, naming its block."""
    bad = ~np.isfinite(H)
    if bad.any():
        block, user, antenna = np.unravel_index(bad.argmax(), H.shape)
        raise ValueError(
            f"{origin} is not finite in block {block} (user {user}, antenna {antenna}, counted "
            f"from 0). Remove or repair the {bad.any((1, 2)).sum()} block(s) that are affected."
        )


def _read(
    path: Path, names: list[str], axes: list[str] | None, rows: int | None
) -> tuple[np.ndarray, str, list[str]]:
    with open_container(path, {name.split(".")[0] for name in names} or None) as arrays:
        hint = ""
        if arrays is None:
            if path.suffix.lower() in _BINARY_SUFFIXES:
                raise Refusal("it is not a MATLAB, NumPy or HDF5 file. Pickles are never loaded.")
            if names:
                raise Refusal("a CSV has no variables. Leave variable out.")
            array = read_text(path, axes, rows)
            hint = f" If it is several stacked matrices, give the rows of one: {paste('rows', 2)}."
        elif rows is not None:
            raise Refusal("rows is only for a CSV. Use axes.")
        elif not arrays and names:  # Only the named variables were listed; show the others.
            with open_container(path, None) as everything:
                array = select(everything or [], names)
        else:
            array = select(arrays, names)
        try:
            # Once `rows` has said what the blocks are, only each matrix needs a reading.
            axes = axes or assume(array._replace(shape=array.shape[-2:]) if rows else array)
        except Refusal as error:
            raise Refusal(f"{error}{'' if rows else hint}") from None
        return arrange(array, axes), f"{array.name} {array.shape}", axes


def read_channels(
    path: str | os.PathLike[str],
    variable: str | Sequence[str] | None,
    axes: str | Sequence[str] | None,
    rows: int | None,
) -> tuple[np.ndarray, str]:
    """:func:`load_channels`, and a sentence that says how the file was read."""
    file, names, given = Path(path).expanduser(), parse_names(variable), parse_axes(axes)
    rows = None if rows is None else checks.whole("rows", rows)
    if not file.is_file():
        raise ValueError(f"There is no channel file {file}. Check the path.")
    if not file.stat().st_size:
        raise ValueError(f"Cannot read {file}: it is empty.")
    try:
        H, source, reading = _read(file, names, given, rows)
    except Refusal as error:
        raise ValueError(f"Cannot read {file}: {error}") from None
    except Exception as error:  # The parsers raise nearly every kind of error on a damaged file.
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise ValueError(
            f"Cannot read {file}: it is truncated, damaged or of another format ({cause})."
        ) from error
    check_blocks(H, f"The channel in {file}")
    summary = (
        f"Read {source} of {file.name} as ({', '.join(reading)}): "
        f"{len(H)} block(s), {H.shape[1]} users, {H.shape[2]} antennas."
    )
    if given is None:
        advice = f"This reading was assumed. To confirm it, pass {paste('axes', reading)}."
        warnings.warn(f"{summary} {advice}", stacklevel=3)
    if not H.imag.any():
        warnings.warn(
            f"The channel in {file.name} is real. If it has an imaginary part, name a part axis "
            "in axes, or two variables.",
            stacklevel=3,
        )
    return H, summary


def load_channels(
    path: str | os.PathLike[str],
    variable: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    rows: int | None = None,
) -> np.ndarray:
    """Read a ``.mat``, ``.npy``, ``.npz``, HDF5 or CSV file as ``(blocks, K, Mt)``, unscaled.

    Args:
        variable: The array's name, such as ``"H"``, ``"data.H"`` or ``"cells.0"``, or the names of
            its real and imaginary parts. Needed when several arrays could be the channel.
        axes: ``block``, ``user``, ``antenna`` or ``part`` for each axis, in the order that the
            program which saved it shows. Without it, only a shape with one plausible reading is
            accepted, with a warning.
        rows: For a CSV of stacked matrices, the rows in each.
    """
    return read_channels(path, variable, axes, rows)[0]
