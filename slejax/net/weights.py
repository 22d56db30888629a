"""Trained weights, and their file format."""

import dataclasses
import io
import json
import os
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np

from slejax._util import folders, runtime
from slejax.constellation import Modulation

FORMAT_VERSION = 1
VARIANTS = ("sle_net", "sle_net_plus")
PLUS_SCALARS = ("focus", "risen", "memory", "stride")
_STATIC = {"static": True}


def weight_shapes(variant: str, layers: int, K: int) -> dict[str, tuple[int, ...]]:
    """The names and shapes of a network's weights."""
    if variant == "sle_net":
        return {"log_tau": (layers, 2 * K), "log_b": (layers,)}
    return {f"log_{name}": (layers,) for name in PLUS_SCALARS}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class NetParams:
    """A network's weights and what they were trained for. A pytree with `weights` as leaves."""

    weights: dict[str, Any] = dataclasses.field(repr=False)
    variant: str = dataclasses.field(metadata=_STATIC)
    mod: str = dataclasses.field(metadata=_STATIC)
    K: int = dataclasses.field(metadata=_STATIC)
    Mt: int = dataclasses.field(metadata=_STATIC)
    layers: int = dataclasses.field(metadata=_STATIC)
    channel: str = dataclasses.field(metadata=_STATIC)
    """The training channel's settings, as JSON."""
    seed: int = dataclasses.field(metadata=_STATIC)
    steps: int = dataclasses.field(metadata=_STATIC)


def check_fit(params: object, variant: str, mod: Modulation, K: int) -> None:
    """Raise unless `params` suits that network, modulation and number of users."""
    if not isinstance(params, NetParams):
        raise ValueError(
            f"params must come from train_net or load_net, not {type(params).__name__}."
        )
    if params.variant != variant:
        raise ValueError(
            f"These weights are for {params.variant}, not {variant}. "
            f"Train with variant={variant!r}."
        )
    if variant == "sle_net" and (params.K, params.mod) != (K, mod.name):
        raise ValueError(
            f"These sle_net weights were trained for K={params.K} and {params.mod}, not K={K} and "
            f"{mod.name}. Train for this case, or use sle_net_plus, whose weights carry over."
        )


def fingerprint(params: NetParams | None) -> str:
    """A digest of the weights."""
    return runtime.digest(*(np.asarray(w, np.float32) for w in jax.tree.leaves(params)))


def weights_file(params: NetParams) -> bytes:
    """The content of an ``.npz`` file."""
    trained_for = {key: value for key, value in vars(params).items() if key != "weights"}
    contents: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "trained_for": json.dumps(trained_for),
        **{name: np.asarray(value, np.float32) for name, value in params.weights.items()},
    }
    np.savez(file := io.BytesIO(), **contents)
    return file.getvalue()


def save_net(path: str | os.PathLike[str], params: NetParams) -> None:
    """Write the weights, with what they were trained for, as an ``.npz`` file at `path`."""
    if not isinstance(params, NetParams):
        raise ValueError("The arguments are save_net(path, params), with params from train_net.")
    with folders.replacing(Path(path)) as temporary:
        temporary.write_bytes(weights_file(params))


def load_net(path: str | os.PathLike[str]) -> NetParams:
    """Read weights that :func:`save_net` wrote."""
    if not (path := Path(path).expanduser()).is_file():
        raise ValueError(f"There is no weights file {path}. Check the path.")
    with path.open("rb") as file:
        return read_weights(file, str(path))


def read_weights(file: IO[bytes], path: str) -> NetParams:
    """The inverse of :func:`weights_file`. `path` is for messages."""
    damaged = ValueError(f"{path} is damaged, or is not a file of slejax weights. Train again.")
    try:
        with np.load(file, allow_pickle=False) as contents:
            version = int(contents["format_version"])
            if version == FORMAT_VERSION:
                facts = json.loads(str(contents["trained_for"]))
                shapes = weight_shapes(facts["variant"], facts["layers"], facts["K"])
                params = NetParams({name: contents[name].astype("f4") for name in shapes}, **facts)
    except Exception as error:  # A damaged archive raises nearly every kind of error.
        raise damaged from error
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this slejax reads {FORMAT_VERSION}. "
            "Upgrade slejax."
        )
    if params.variant not in VARIANTS or not all(
        value.shape == shapes[name] and np.isfinite(value).all()
        for name, value in params.weights.items()
    ):
        raise damaged
    return params
