"""Trained weights, and their file format."""

import dataclasses
import functools
import io
import json
import os
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np

from slejax._util import folders, runtime
from slejax.modem.constellation import Modulation, modulation
from slejax.net.flax_modules import Variables

FORMAT_VERSION = 3
_OF_A_MODULE = 2
VARIANTS = {"sle_net": 1, "sle_net_plus": 1, "sle_net_ser": 3}
"""Our networks, each with the earliest format that can hold it."""
PLUS_SCALARS = ("focus", "risen", "memory", "stride")
_FACTS = ("variant", "mod", "K", "Mt", "layers", "channel", "seed", "steps")
_CURVES = ("learning_curve", "validation_curve")


def weight_shapes(variant: str, layers: int, K: int) -> dict[str, tuple[int, ...]]:
    """The names and shapes of a network's weights."""
    if variant == "sle_net":
        return {"log_tau": (layers, 2 * K), "log_b": (layers,)}
    if variant == "sle_net_ser":
        features, width, outputs = 11, 12, 3
        hidden = {"hidden": (layers, features, width), "hidden_bias": (layers, width)}
        return hidden | {
            "output": (layers, width + features, outputs),
            "output_bias": (layers, outputs),
        }
    return {f"log_{name}": (layers,) for name in PLUS_SCALARS}


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["weights", "constants"],
    meta_fields=[*_FACTS, "module", "training"],
    drop_fields=list(_CURVES),
)
@dataclasses.dataclass(frozen=True, eq=False)
class NetParams:
    """A network's weights and what they were trained for. A pytree with its arrays as leaves."""

    weights: dict[str, Any] = dataclasses.field(repr=False)
    variant: str
    mod: str
    K: int
    Mt: int
    layers: int
    channel: str
    """The training channel's settings, as JSON."""
    seed: int
    steps: int
    module: str = dataclasses.field(default="", repr=False)
    """The fingerprint of a user's module."""
    constants: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    """The arrays of a user's module that are not trained."""
    learning_curve: np.ndarray = dataclasses.field(
        default_factory=lambda: np.empty((0, 2)), repr=False
    )
    """Rows of a step, and the mean training loss since the row before."""
    validation_curve: np.ndarray = dataclasses.field(
        default_factory=lambda: np.empty((0, 2)), repr=False
    )
    """Rows of a step from 0 on, and the loss then, on channels that training never sees."""
    training: str = dataclasses.field(default="{}", repr=False)
    """The loss, the optimizer and the rest of the link that it was trained on, as JSON."""


def variables(params: NetParams) -> Variables:
    """All of its arrays."""
    return Variables(params.weights, params.constants)


def check_params(params: object) -> None:
    """Raise unless they are :class:`NetParams`."""
    if not isinstance(params, NetParams):
        raise ValueError(
            f"params must come from train_net or load_net, not {type(params).__name__}."
        )


def check_fit(params: NetParams, variant: str, mod: Modulation, K: int) -> None:
    """Raise unless `params` suits that network of ours, modulation and number of users."""
    check_params(params)
    if params.variant != variant or params.module:
        raise ValueError(
            f"These weights are for {params.variant}, not {variant}. "
            f"Train with variant={variant!r}."
        )
    if variant == "sle_net" and (params.K, params.mod) != (K, mod.name):
        raise ValueError(
            f"These sle_net weights were trained for K={params.K} and {params.mod}, not K={K} and "
            f"{mod.name}. Train for this case, or use sle_net_plus, whose weights carry over."
        )


def fingerprint(params: NetParams) -> str:
    """A digest of the weights."""
    kind = None if params.module else np.float32
    return runtime.digest(*(np.asarray(w, kind).ravel() for w in jax.tree.leaves(params)))


def _packed(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The outline of nested containers, for JSON. Their arrays are put into `arrays`."""
    if isinstance(tree, dict):  # As pairs, since the keys of an NNX list are numbers.
        return {"dict": [[key, _packed(value, arrays)] for key, value in tree.items()]}
    if type(tree) in (list, tuple):
        return {type(tree).__name__: [_packed(each, arrays) for each in tree]}
    if tree is None:
        return None
    if not isinstance(tree, np.ndarray | np.generic | jax.Array):
        raise ValueError(f"Weights must be arrays in dictionaries, not a {type(tree).__name__}.")
    arrays[name := f"array_{len(arrays)}"] = np.asarray(tree)
    return {"array": name, "dtype": tree.dtype.name}  # NumPy's format does not name bfloat16.


def _unpacked(outline: Any, arrays: Any) -> Any:
    if outline is None:
        return None
    if "array" in outline:
        return arrays[outline["array"]].view(np.dtype(outline["dtype"]))
    ((kind, members),) = outline.items()
    if kind == "dict":
        return {key: _unpacked(value, arrays) for key, value in members}
    return {"list": list, "tuple": tuple}[kind](_unpacked(each, arrays) for each in members)


def weights_file(params: NetParams) -> bytes:
    """The content of an ``.npz`` file."""
    facts = {name: getattr(params, name) for name in _FACTS}
    contents: dict[str, Any] = {}
    if params.module:
        facts["module"] = params.module
        outline = _packed(list(variables(params)), contents)
        contents |= {"format_version": _OF_A_MODULE, "outline": json.dumps(outline)}
    else:
        contents = {name: np.asarray(value, np.float32) for name, value in params.weights.items()}
        contents["format_version"] = VARIANTS[params.variant]
    contents |= {"trained_for": json.dumps(facts), "training": params.training}
    contents |= {name: getattr(params, name) for name in _CURVES}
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


def _read(contents: Any, version: int) -> NetParams:
    facts = json.loads(str(contents["trained_for"]))
    facts |= {name: contents[name] for name in _CURVES if name in contents}
    facts["training"] = str(contents.get("training", "{}"))
    if version == _OF_A_MODULE:
        weights, constants = _unpacked(json.loads(str(contents["outline"])), contents)
        return NetParams(weights, constants=constants, module=facts.pop("module"), **facts)
    shapes = weight_shapes(facts["variant"], facts["layers"], facts["K"])
    weights = {name: contents[name].astype("f4") for name in shapes}
    if facts["variant"] not in VARIANTS or jax.tree.map(np.shape, weights) != shapes:
        raise ValueError("The weights are not those of that variant.")
    return NetParams(weights, **facts)


def read_weights(file: IO[bytes], path: str) -> NetParams:
    """The inverse of :func:`weights_file`. `path` is for messages."""
    damaged = ValueError(f"{path} is damaged, or is not a file of slejax weights. Train again.")
    try:
        with np.load(file, allow_pickle=False) as contents:
            version = int(contents["format_version"])
            params = _read(contents, version) if 1 <= version <= FORMAT_VERSION else None
    except Exception as error:  # A damaged archive raises nearly every kind of error.
        raise damaged from error
    if params is None:
        raise ValueError(
            f"{path} has format version {version}, but this slejax reads up to {FORMAT_VERSION}. "
            "Upgrade slejax."
        )
    if not all(np.isfinite(each).all() for each in jax.tree.leaves(params.weights)):
        raise damaged
    if points := json.loads(params.training).get("points"):
        modulation(points)  # Its name now stands for it.
    return params
