"""Channels from a file or an array."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from jax import Array

from slejax._util import checks, draws, runtime
from slejax._util.options import Options, option, whole
from slejax._util.targets import Unnamed
from slejax.channels import correlation
from slejax.channels.channel import Channel
from slejax.channels.files.load import check_blocks, read_channels, warn_if_real

_SURPRISING_DB = 6
_KEPT_ENTRIES = 2**26

Files = dict[str, tuple[np.ndarray, str]]
"""The files that a sweep has read, with a summary of each, so that its jobs share them."""


@dataclasses.dataclass(frozen=True, eq=False)
class ArrayOptions(Options):
    """The options of a channel that is given as an array."""

    name: ClassVar[str] = "array"
    data: Any = option(None, "The (blocks, K, Mt) array.")
    normalize: str = option(
        "global",
        "global: unit mean power. user: the same for each user in each block. none: as stored.",
        lambda name, value: checks.choice(name, str(value), ("global", "user", "none")),
    )
    trajectory: int | None = option(
        None, "How many consecutive blocks make one independent draw. Unset: estimated.", whole()
    )

    def read(self, files: Files) -> tuple[np.ndarray, str, dict[str, Any]]:
        """The channels, a summary for the user, and the settings that say how they were read."""
        checks.unmasked("channel", self.data)
        H = np.asarray(self.data)
        if H.ndim != 3 or not H.size or H.dtype.kind not in "iufc":
            raise ValueError(
                "channel must be a name, a dictionary or a numeric (blocks, K, Mt) array, "
                f"not {H.dtype} of shape {H.shape}."
            )
        check_blocks(H := H.astype(complex), "The channel array")
        warn_if_real(H, "The channel array")
        return H, f"The channel array has {len(H)} block(s).", {}


@dataclasses.dataclass(frozen=True, eq=False)
class FileOptions(Options):
    """The options of ``channel=file``."""

    name: ClassVar[str] = "file"
    path: Any = option(None, "A MATLAB, Octave, NumPy, HDF5, NetCDF or CSV file.")
    variable: Any = option(None, "Which array in it, if there are several.")
    axes: Any = option(None, "What each axis is, such as [user, antenna, block].")
    rows: int | None = option(None, "The rows of each matrix in a stacked CSV.")
    skip_columns: int | None = option(None, "How many of a CSV's first columns to leave out.")
    normalize: str = ArrayOptions.same("normalize")
    trajectory: int | None = ArrayOptions.same("trajectory")

    def read(self, files: Files) -> tuple[np.ndarray, str, dict[str, Any]]:
        """The channels, a summary for the user, and the settings that say how they were read."""
        if self.path is None:
            raise ValueError("channel=file needs a path, such as channel.path=channels.mat.")
        how = str(self.path), self.variable, self.axes, self.rows, self.skip_columns
        if repr(how) not in files:
            if sum(H.size for H, _ in files.values()) > _KEPT_ENTRIES:
                files.clear()
            files[repr(how)] = read_channels(*how)
        texts = (",".join(v) if isinstance(v, list | tuple) else v and str(v) for v in how)
        settings: dict[str, Any] = dict(
            zip(("path", "variable", "axes", "rows"), texts, strict=False)
        )
        if self.skip_columns is not None:
            settings["skip_columns"] = self.skip_columns
        return *files[repr(how)], settings


def as_option(settings: Mapping[str, Any]) -> Any:
    """The value of the `channel` option that reads the stored channels with these settings."""
    if settings["name"] == "array":
        return Unnamed("it was an array. Save it with numpy.save, and use channel=file")
    given = {k: v for k, v in settings.items() if k not in ("digest", "block_order")}
    if "block_order" in settings:  # That is found only along with the trajectory.
        given["trajectory"] = None
    if (path := Path(given["path"]).expanduser()).exists():
        given["path"] = str(path.absolute())
    lists = {k: given[k].split(",") for k in ("axes", "variable") if "," in (given[k] or "")}
    return given | lists | {"rows": given["rows"] and int(given["rows"])}


def _rms(H: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.sqrt(np.mean(np.abs(H) ** 2, axis=axis, keepdims=True))


def _normalized(H: np.ndarray, mode: str) -> np.ndarray:
    if not H.any():
        raise ValueError("The channel is zero everywhere. Check the variable, K and Mt.")
    if mode != "none":
        size = _rms(H, -1 if mode == "user" else None)
        return H / np.where(size > 0, size, 1)
    if abs(level := 20 * np.log10(_rms(H).item())) > _SURPRISING_DB:
        warnings.warn(
            f"With normalize=none the channel's mean power is {level:+.0f} dB, so the received SNR "
            "differs from snr by that much. Use normalize=global, or shift snr.",
            stacklevel=2,
        )
    return H


class Stored(Channel):
    """The first K users and Mt antennas of stored blocks, which stay on the host.

    A job takes at most `most` blocks. `begun` holds the settings that its folder was begun with.
    """

    def __init__(
        self,
        options: ArrayOptions | FileOptions,
        sizes: tuple[int | None, int | None],
        files: Files,
        most: int | None,
        begun: Mapping[str, Any] | None,
    ) -> None:
        H, self._summary, how = options.read(files)
        shape, H = H.shape[:-2], H.reshape(-1, *H.shape[-2:])
        K, Mt = checks.sizes(sizes[0] or H.shape[1], sizes[1] or H.shape[2])
        if H.shape[1] < K or H.shape[2] < Mt:
            raise ValueError(
                f"K={K} and Mt={Mt} ask for more than the channel's {H.shape[1]} users and "
                f"{H.shape[2]} antennas. Leave them unset, or check the axes."
            )
        self._settings = {
            name: getattr(options, name) for name in ("name", "normalize", "trajectory")
        }
        self._settings |= how | {"digest": runtime.digest(H[:, :K, :Mt])}
        self.H = _normalized(H[:, :K, :Mt], options.normalize)
        self.available, self.rms = len(H), _rms(self.H).item()
        self._order: np.ndarray | None = None
        if not options.trajectory:
            self._find_trajectory(shape, most, begun)
        self.trajectory = self._settings["trajectory"]

    def _find_trajectory(
        self, shape: tuple[int, ...], most: int | None, begun: Mapping[str, Any] | None
    ) -> None:
        """Take the most correlated block axis last, and estimate how far blocks stay alike."""
        H, settings = self.H, self._settings
        if begun is None:
            axes = correlation.block_order(H.reshape(*shape, *H.shape[1:]))
            moved = ",".join(map(str, axes)) if list(axes) != sorted(axes) else None
        else:
            moved = begun.get("block_order")
        if moved:
            settings["block_order"] = moved
            order = np.arange(len(H), dtype=np.int32).reshape(shape)
            order = order.transpose([int(axis) for axis in moved.split(",")]).ravel()
            self._order = order[order < (most or len(H))]
        found = correlation.trajectory(H[self._order] if moved else H[:most])
        settings["trajectory"] = found if begun is None else begun.get("trajectory", found)
        if settings["trajectory"] < found / 2:
            warnings.warn(
                f"This folder was begun with trajectory={settings['trajectory']}, but the channels "
                f"need about {found}. Its intervals are too narrow. Use another out.",
                stacklevel=2,
            )
        self._summary += (
            f" Estimated trajectory={found}: so many blocks in a row make one independent draw"
            f"{f', with the block axes taken in the order {moved}' if moved else ''}."
        )

    def draw(self, key: Array, first: int, count: int, K: int, Mt: int) -> np.ndarray:
        """Past the last block, that one is repeated as a filler."""
        return self.H.take(self.indices(first, count), axis=0, mode="clip")

    def indices(self, first: int, count: int) -> np.ndarray:
        places = draws.span(first, count)
        return places if self._order is None else self._order.take(places, mode="clip")

    def settings(self) -> dict[str, Any]:
        return self._settings

    def written(self) -> Any:
        return as_option(self._settings)

    def describe(self) -> str:
        cond = np.nan_to_num(np.linalg.cond(self.H), nan=np.inf, posinf=np.inf)
        return (
            f"{self._summary} Using K={self.H.shape[1]}, Mt={self.H.shape[2]}, "
            f"normalize={self._settings['normalize']}. Condition numbers run from "
            f"{cond.min():.3g} to {cond.max():.3g}, median {np.median(cond):.3g}."
        )
