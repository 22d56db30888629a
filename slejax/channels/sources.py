"""The `channel` setting: a model, a file or an array, behind one interface."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from slejax import checks, runtime
from slejax.channels.files import check_blocks, read_channels
from slejax.channels.models import MODELS, Model, build

_DEFAULT_USERS = 8
_SURPRISING_DB = 6


@dataclasses.dataclass(frozen=True)
class _ArrayOptions:
    name: ClassVar[str] = "array"
    data: Any = None
    normalize: str = "global"
    trajectory: int = 1


@dataclasses.dataclass(frozen=True)
class _FileOptions:
    name: ClassVar[str] = "file"
    path: Any = None
    variable: Any = None
    axes: Any = None
    rows: int | None = None
    normalize: str = "global"
    trajectory: int = 1


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """Where a job's channels come from."""

    K: int
    Mt: int
    settings: dict[str, Any]
    """Everything that identifies the channels, as plain data."""
    origin: Model | np.ndarray
    summary: str = ""

    @property
    def available(self) -> int | None:
        """How many blocks there are, if that is limited."""
        return len(self.origin) if isinstance(self.origin, np.ndarray) else None

    @property
    def trajectory(self) -> int:
        """How many consecutive blocks make one independent draw."""
        return int(self.settings.get("trajectory", 1))

    @functools.cached_property
    def rms(self) -> float:
        """The size of a typical entry."""
        return _rms(self.origin).item() if isinstance(self.origin, np.ndarray) else 1.0

    def blocks(self, key: Array, first: int, count: int) -> Any:
        """`count` blocks from index `first`. Past a file's end come fillers, not to be counted."""
        if isinstance(self.origin, np.ndarray):
            return self.origin.take(np.arange(first, first + count), axis=0, mode="clip")
        return self.origin.draw(key, np.int32(first), count, self.K, self.Mt)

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


def _stored(options: _ArrayOptions | _FileOptions, K: Any, Mt: Any) -> Source:
    settings: dict[str, Any] = {
        "name": options.name,
        "normalize": checks.choice("normalize", str(options.normalize), ("global", "user", "none")),
        "trajectory": checks.whole("trajectory", options.trajectory),
    }
    if isinstance(options, _FileOptions):
        if options.path is None:
            raise ValueError("channel=file needs a path, such as channel.path=channels.mat.")
        path = str(options.path)
        H, summary = read_channels(path, options.variable, options.axes, options.rows)
        for key in ("path", "variable", "axes", "rows"):
            value = getattr(options, key)
            text = ",".join(value) if isinstance(value, list | tuple) else str(value)
            settings[key] = None if value is None else text
    else:
        H = np.asarray(options.data)
        if H.ndim != 3 or not H.size or H.dtype.kind not in "iufc":
            raise ValueError(
                "channel must be a name, a dictionary or a numeric (blocks, K, Mt) array, "
                f"not {H.dtype} of shape {H.shape}."
            )
        H, summary = H.astype(complex), f"The channel array has {len(H)} block(s)."
        check_blocks(H, "The channel array")
    K, Mt = checks.sizes(H.shape[1] if K is None else K, H.shape[2] if Mt is None else Mt)
    if H.shape[1] < K or H.shape[2] < Mt:
        raise ValueError(
            f"K={K} and Mt={Mt} ask for more than the channel's {H.shape[1]} users and "
            f"{H.shape[2]} antennas. Leave them unset, or check the axes."
        )
    H = H[:, :K, :Mt]
    settings["digest"] = runtime.digest(H)
    return Source(K, Mt, settings, _normalized(H, settings["normalize"]), summary)


def channel_source(channel: Any, K: Any, Mt: Any) -> Source:
    """Interpret the `channel`, `K` and `Mt` settings."""
    if isinstance(channel, str):
        channel = {"name": channel}
    elif isinstance(channel, np.ndarray | jax.Array) or not isinstance(channel, Mapping):
        channel = {"name": "array", "data": channel}
    options = dict(channel)
    name = checks.choice("channel", options.pop("name", None), [*MODELS, "file", "array"])
    if name not in MODELS:
        return _stored(build(_FileOptions if name == "file" else _ArrayOptions, options), K, Mt)
    K = _DEFAULT_USERS if K is None else K
    K, Mt = checks.sizes(K, K if Mt is None else Mt)
    model = build(MODELS[name], options)
    return Source(K, Mt, {"name": name, **dataclasses.asdict(model)}, model)
