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
from slejax.channels.files.load import Reading, read_channels, whole_blocks
from slejax.channels.files.stored import MAX_ENTRIES

_SURPRISING_DB = 6
_KEPT_ENTRIES = 2**26

_Read = tuple[np.ndarray, np.ndarray, str, dict[str, Any]]
"""The channels, the blocks to keep, a summary for the user, and how they were read."""
Files = dict[str, tuple[np.ndarray, np.ndarray, str]]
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
    skip_missing: bool = Reading.same("skip_missing")

    def read(self, files: Files) -> _Read:
        """Check the array."""
        blocks = self.data if isinstance(self.data, list | tuple) else [self.data]
        entries = sum(len(each) if isinstance(each, range) else np.size(each) for each in blocks)
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"The channel array is past the limit of {MAX_ENTRIES:,} entries. "
                "Give fewer blocks."
            )
        checks.unmasked("channel", self.data)
        H = np.asarray(self.data)
        if H.ndim != 3 or not H.size or H.dtype.kind not in "iufc":
            raise ValueError(
                "channel must be a name, a dictionary, a function or a numeric (blocks, K, Mt) "
                f"array, not {H.dtype} of shape {H.shape}."
            )
        kept = whole_blocks(H := H.astype(complex), "The channel array", self.skip_missing)
        if not H.imag.any():
            warnings.warn(
                "The channel array is real. If it holds amplitudes and phases, or is half of a "
                "pair, join them first.",
                stacklevel=3,
            )
        return H, kept, f"The channel array has {len(H)} block(s).", {}


@dataclasses.dataclass(frozen=True, eq=False)
class FileOptions(Reading):
    """The options of ``channel=file``."""

    name: ClassVar[str] = "file"
    normalize: str = ArrayOptions.same("normalize")
    trajectory: int | None = ArrayOptions.same("trajectory")

    def read(self, files: Files) -> _Read:
        """Read the file, unless it is among the `files`."""
        if self.path is None:
            raise ValueError("channel=file needs a path, such as channel.path=channels.mat.")
        if (how := repr([getattr(self, name) for name in Reading.defaults()])) not in files:
            if sum(H.size for H, *_ in files.values()) > _KEPT_ENTRIES:
                files.clear()
            files[how] = read_channels(self)
        texts = {name: getattr(self, name) for name in ("path", "variable", "axes", "rows")}
        settings = {
            k: ",".join(v) if isinstance(v, list | tuple) else v and str(v)
            for k, v in texts.items()
        }
        given = {name: getattr(self, name) for name in ("skip_columns", "saved_by")}
        return *files[how], settings | {k: v for k, v in given.items() if v is not None}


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
        H, kept, self._summary, how = options.read(files)
        H = H.reshape(-1, *H.shape[-2:]) if kept.all() else H[kept]
        if options.skip_missing:
            how["skip_missing"] = True
            self._summary += f" Left out {(~kept).sum()} block(s) with missing entries."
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
            self._find_trajectory(kept, most, begun)
        self.trajectory = self._settings["trajectory"]

    def _find_trajectory(
        self, kept: np.ndarray, most: int | None, begun: Mapping[str, Any] | None
    ) -> None:
        """Take the most correlated block axis last, and estimate how far blocks stay alike."""
        H, settings = self.H, self._settings
        # Each block's place among those that were kept. A neighbour stands in for one that was not.
        places = np.maximum(kept.cumsum(dtype=np.int32) - 1, 0).reshape(kept.shape)
        if begun is None:
            axes = correlation.block_order(H[places]) if kept.ndim > 1 else (0,)
            moved = ",".join(map(str, axes)) if list(axes) != sorted(axes) else None
        else:
            moved = begun.get("block_order")
        if moved:
            settings["block_order"] = moved
            axes = tuple(map(int, moved.split(",")))
            order = places.transpose(axes)[kept.transpose(axes)]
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
        indices = self.indices(first, count)
        return checks.namespace(indices).take(self.H, indices, axis=0, mode="clip")

    def indices(self, first: int, count: int) -> np.ndarray:
        places = draws.span(first, count)
        if self._order is None:
            return places
        return checks.namespace(places).take(self._order, places, mode="clip")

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
