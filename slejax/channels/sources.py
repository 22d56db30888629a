"""The `channel` setting: a model, a file or an array, behind one interface."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from slejax._util import checks, draws, keys, runtime
from slejax.channels import correlation
from slejax.channels.files.load import check_blocks, read_channels, warn_if_real
from slejax.channels.models import MODELS, Model

_DEFAULT_USERS = 8
_SURPRISING_DB = 6
_KEPT_ENTRIES = 2**27
_DRAWN_ENTRIES, _DRAWN_BLOCKS = 2**16, 256


@dataclasses.dataclass(frozen=True, eq=False)
class _ArrayOptions(keys.Keys):
    name: ClassVar[str] = "array"
    data: Any = keys.key(None, "The (blocks, K, Mt) array.")
    normalize: str = keys.key(
        "global",
        "global: unit mean power. user: the same for each user in each block. none: as stored.",
        lambda name, value: checks.choice(name, str(value), ("global", "user", "none")),
    )
    trajectory: int | None = keys.key(
        None,
        "How many consecutive blocks make one independent draw. Unset: estimated.",
        keys.whole(),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _FileOptions(keys.Keys):
    name: ClassVar[str] = "file"
    path: Any = keys.key(None, "A MATLAB, Octave, NumPy, HDF5, NetCDF or CSV file.")
    variable: Any = keys.key(None, "Which array in it, if there are several.")
    axes: Any = keys.key(None, "What each axis is, such as [user, antenna, block].")
    rows: int | None = keys.key(None, "The rows of each matrix in a stacked CSV.")
    skip_columns: int | None = keys.key(None, "How many of a CSV's first columns to leave out.")
    normalize: str = _ArrayOptions.same("normalize")
    trajectory: int | None = _ArrayOptions.same("trajectory")


OPTIONS: dict[str, type[keys.Keys]] = {**MODELS, "file": _FileOptions}
"""The channels that a command can name, with their options."""


class Use(NamedTuple):
    """What a job knows that bears on its stored channels."""

    blocks: int | None = None
    """How many it takes at most."""
    begun: Mapping[str, Any] | None = None
    """The options that its folder was begun with."""


class Reader:
    """Reads each channel file once, however many jobs use it, as far as memory allows."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[np.ndarray, str]] = {}

    def __call__(self, options: _FileOptions) -> tuple[np.ndarray, str]:
        """The file's channels, and how they were read."""
        how = str(options.path), options.variable, options.axes, options.rows, options.skip_columns
        if repr(how) not in self._kept:
            if sum(H.size for H, _ in self._kept.values()) > _KEPT_ENTRIES // 2:
                self._kept.clear()
            self._kept[repr(how)] = read_channels(*how)
        return self._kept[repr(how)]


@functools.lru_cache(maxsize=4)
def _drawn(model: Model, key: bytes, first: int, shape: tuple[int, ...], x64: bool) -> np.ndarray:
    typed = jax.random.wrap_key_data(
        jax.device_put(np.frombuffer(key, np.uint32)), impl="threefry2x32"
    )
    return np.asarray(model.draw(typed, first, *shape))


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """Where a job's channels come from."""

    K: int
    Mt: int
    settings: dict[str, Any]
    """Everything that identifies the channels, as plain data."""
    origin: Model | np.ndarray
    summary: str = ""
    order: np.ndarray | None = None
    """The stored blocks' indices, if they are to be taken in another order."""

    @property
    def available(self) -> int | None:
        """How many blocks there are, if that is limited."""
        return len(self.origin) if isinstance(self.origin, np.ndarray) else None

    @functools.cached_property
    def rms(self) -> float:
        """The size of a typical entry."""
        return _rms(self.origin).item() if isinstance(self.origin, np.ndarray) else 1.0

    def indices(self, first: int, count: int) -> np.ndarray:
        """Those of `count` blocks from place `first`. Past a file's end come fillers."""
        places = draws.span(first, count)
        return places if self.order is None else self.order.take(places, mode="clip")

    def stored(self, first: int, count: int) -> np.ndarray:
        """Those blocks of a file or an array."""
        return np.asarray(self.origin).take(self.indices(first, count), axis=0, mode="clip")

    def blocks(self, key: Array, first: int, count: int) -> np.ndarray:
        """`count` blocks from index `first`."""
        if isinstance(self.origin, np.ndarray):
            return self.stored(first, count)
        # Always the same number at a time, so that the model is compiled once.
        size = int(np.clip(_DRAWN_ENTRIES // (self.K * self.Mt), 1, _DRAWN_BLOCKS))
        bits, x64 = np.asarray(jax.random.key_data(key)).tobytes(), runtime.x64()
        runs = [
            _drawn(self.origin, bits, start, (size, self.K, self.Mt), x64)[
                max(first - start, 0) : first + count - start
            ]
            for start in range(first - first % size, first + count, size)
        ]
        return np.concatenate(runs)

    def describe(self) -> str:
        """How stored channels were read, and their condition numbers. Empty for a model."""
        if not isinstance(self.origin, np.ndarray):
            return ""
        cond = np.nan_to_num(np.linalg.cond(self.origin), nan=np.inf, posinf=np.inf)
        return (
            f"{self.summary} Using K={self.K}, Mt={self.Mt}, "
            f"normalize={self.settings['normalize']}. Condition numbers run from "
            f"{cond.min():.3g} to {cond.max():.3g}, median {np.median(cond):.3g}."
        )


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


def _stored(
    options: _ArrayOptions | _FileOptions, K: object, Mt: object, read: Reader, use: Use
) -> Source:
    settings: dict[str, Any] = {
        "name": options.name,
        "normalize": options.normalize,
        "trajectory": options.trajectory,
    }
    if isinstance(options, _FileOptions):
        if options.path is None:
            raise ValueError("channel=file needs a path, such as channel.path=channels.mat.")
        H, summary = read(options)
        for key in ("path", "variable", "axes", "rows"):
            value = getattr(options, key)
            text = ",".join(value) if isinstance(value, list | tuple) else str(value)
            settings[key] = None if value is None else text
        if options.skip_columns is not None:
            settings["skip_columns"] = options.skip_columns
    else:
        checks.unmasked("channel", options.data)
        H = np.asarray(options.data)
        if H.ndim != 3 or not H.size or H.dtype.kind not in "iufc":
            raise ValueError(
                "channel must be a name, a dictionary or a numeric (blocks, K, Mt) array, "
                f"not {H.dtype} of shape {H.shape}."
            )
        H, summary = H.astype(complex), f"The channel array has {len(H)} block(s)."
        check_blocks(H, "The channel array")
        warn_if_real(H, "The channel array")
    shape, H = H.shape[:-2], H.reshape(-1, *H.shape[-2:])
    K, Mt = checks.sizes(H.shape[1] if K is None else K, H.shape[2] if Mt is None else Mt)
    if H.shape[1] < K or H.shape[2] < Mt:
        raise ValueError(
            f"K={K} and Mt={Mt} ask for more than the channel's {H.shape[1]} users and "
            f"{H.shape[2]} antennas. Leave them unset, or check the axes."
        )
    H = H[:, :K, :Mt]
    settings["digest"] = runtime.digest(H)
    source = Source(K, Mt, settings, _normalized(H, settings["normalize"]), summary)
    return source if options.trajectory else _with_trajectory(source, shape, use)


def _with_trajectory(source: Source, shape: tuple[int, ...], use: Use) -> Source:
    """With the correlated one of its block axes, of that `shape`, last, and with its trajectory."""
    H, settings, begun = np.asarray(source.origin), dict(source.settings), use.begun
    if begun is None:
        axes = correlation.block_order(H.reshape(*shape, source.K, source.Mt))
        moved = ",".join(map(str, axes)) if list(axes) != sorted(axes) else None
    else:
        moved = begun.get("block_order")
    order: np.ndarray | None = None
    if moved:
        settings["block_order"] = moved
        order = np.arange(len(H), dtype=np.int32).reshape(shape)
        order = order.transpose([int(axis) for axis in moved.split(",")]).ravel()
        order = order[order < (use.blocks or len(H))]
    found = correlation.trajectory(H[order] if moved else H[: use.blocks])
    settings["trajectory"] = found if begun is None else begun.get("trajectory", found)
    if settings["trajectory"] < found / 2:
        warnings.warn(
            f"This folder was begun with trajectory={settings['trajectory']}, but the channels "
            f"need about {found}. Its intervals are too narrow. Use another out.",
            stacklevel=2,
        )
    summary = (
        f"{source.summary} Estimated trajectory={found}: so many blocks in a row make one "
        f"independent draw{f', with the block axes taken in the order {moved}' if moved else ''}."
    )
    return dataclasses.replace(source, settings=settings, summary=summary, order=order)


def channel_source(
    channel: object, K: object, Mt: object, read: Reader | None = None, use: Use | None = None
) -> Source:
    """Interpret the `channel`, `K` and `Mt` settings."""
    if isinstance(channel, str):
        channel = {"name": channel}
    elif isinstance(channel, np.ndarray | jax.Array) or not isinstance(channel, Mapping):
        channel = {"name": "array", "data": channel}
    options = dict(channel)
    name = checks.choice("channel", options.pop("name", None), [*OPTIONS, "array"])
    option = f"{name} channel option"
    if name not in MODELS:
        stored = (
            _FileOptions.of(options, option)
            if name == "file"
            else _ArrayOptions.of(options, option)
        )
        return _stored(stored, K, Mt, read or Reader(), use or Use())
    K = _DEFAULT_USERS if K is None else K
    K, Mt = checks.sizes(K, K if Mt is None else Mt)
    model = MODELS[name].of(options, option)
    return Source(K, Mt, {"name": name, **dataclasses.asdict(model)}, model)
