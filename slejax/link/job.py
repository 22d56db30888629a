"""One simulation's settings, checked before anything compiles."""

import dataclasses
import math
import os
from typing import Any

import numpy as np

from slejax import checks, runtime
from slejax.channels.sources import Source, channel_source
from slejax.constellation import Modulation, modulation
from slejax.link.roster import Entry, code_digest, roster
from slejax.net.training import MAX_LAYERS, Recipe
from slejax.net.weights import NetParams, check_fit, fingerprint, load_net
from slejax.precoders.inputs import too_many_users

MAX_BLOCKS = 10**9
MAX_BLOCK_ENTRIES = 2**25  # Also keeps a block's count of bit errors inside 32 bits.
MAX_SNR_POINTS = 256
MAX_SNR_DB = 300
_DEFAULT_BLOCKS = 100
_CAP_FACTOR = 100


def parse_snr(snr: Any) -> tuple[float, ...]:
    """The SNRs in dB, from a number, a list, or ``start:step:stop`` with the stop included.

    >>> parse_snr("5:5:20")
    (5.0, 10.0, 15.0, 20.0)
    """
    forms = f"snr must be a number, a list or 'start:step:stop' in dB, not {snr!r}."
    try:
        parts = (
            snr.strip("[] ").replace(",", " ").replace(":", " ").split()
            if isinstance(snr, str)
            else snr
        )
        if np.asarray(parts).dtype.kind in "bc":
            raise TypeError
        values = np.atleast_1d(np.asarray(parts, float))
    except (TypeError, ValueError):
        raise ValueError(forms) from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError(forms)
    if isinstance(snr, str) and ":" in snr:
        if len(values) != 3 or not values[1] or (values[2] - values[0]) * values[1] < 0:
            raise ValueError(
                f"snr={snr} must be start:step:stop, with a step that leads to the stop."
            )
        start, step, stop = values
        count = math.floor(min((stop - start) / step + 1e-9, MAX_SNR_POINTS)) + 1
        values = np.round(start + step * np.arange(count), 10)
    if len(values) > MAX_SNR_POINTS:
        raise ValueError(f"snr is past the limit of {MAX_SNR_POINTS} points. Use a larger step.")
    if np.abs(values).max() > MAX_SNR_DB:
        raise ValueError(
            f"snr={snr!r} is past the limit of ±{MAX_SNR_DB} dB. "
            "In a YAML file, put quotes round start:step:stop."
        )
    return tuple(sorted({float(value) + 0.0 for value in values}))


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What :func:`slejax.simulate` was asked for."""

    source: Source
    mod: Modulation
    R: int
    snr: tuple[float, ...]
    precoders: tuple[Entry, ...]
    blocks: int
    slots: int
    rescale: str
    csi_error: float
    seed: int
    precision: str
    weights: dict[str, NetParams]
    """The weights that the user gave, by variant."""
    target_width: float | None
    max_blocks: int

    @classmethod
    def of(cls, keys: dict[str, Any]) -> "Job":
        """Check the keys of :func:`slejax.simulate`."""
        mod, precoders = modulation(keys["mod"]), roster(keys["precoders"])
        source = channel_source(keys["channel"], keys["K"], keys["Mt"])
        for entry in precoders:
            if entry.inverts and source.Mt < source.K:
                raise too_many_users(entry.name, source.K, source.Mt)
        blocks, target_width, max_blocks = _extent(keys, source)
        has_net = any(entry.ours and entry.takes("params") for entry in precoders)
        R = checks.whole("R", keys["R"], high=MAX_LAYERS if has_net else checks.MAX_ITERATIONS)
        precision = runtime.best_precision() if keys["precision"] is None else keys["precision"]
        job = cls(
            source=source,
            mod=mod,
            R=R,
            snr=parse_snr(keys["snr"]),
            precoders=precoders,
            blocks=blocks,
            slots=checks.whole(
                "slots", keys["slots"], high=MAX_BLOCK_ENTRIES // max(source.K, source.Mt)
            ),
            rescale=checks.choice("rescale", keys["rescale"], ("slot", "block")),
            csi_error=checks.within("csi_error", keys["csi_error"], 0, 1),
            seed=checks.whole("seed", keys["seed"], 0, checks.MAX_SEED),
            precision=checks.choice("precision", precision, ("float64", "float32")),
            weights=_given_weights(keys["weights"], mod, source.K, R),
            target_width=target_width,
            max_blocks=max_blocks,
        )
        for variant in job.weights.keys() - set(job.networks):
            raise ValueError(
                f"The weights are for {variant}, which is not among the precoders. "
                "Add it to precoders, or leave weights out."
            )
        return job

    @property
    def networks(self) -> list[str]:
        """The variants that need weights."""
        entries = (e for e in self.precoders if e.ours and e.takes("params"))
        return list(dict.fromkeys(entry.function.__name__ for entry in entries))

    def recipe(self, variant: str) -> Recipe:
        """How to train a network for this job.

        Stored channels are never trained on; the geometric model of their size stands in. The seed
        is not the job's, so jobs that differ only in seed evaluate one network and can be pooled.
        """
        source = self.source
        if source.available is not None:
            source = channel_source("geometric", source.K, source.Mt)
        return Recipe(variant, self.mod, source, self.R)

    def settings(self) -> dict[str, Any]:
        """Everything that decides the counts, as plain data."""
        channel = dict(self.source.settings)
        weights = [f"{name}:{fingerprint(params)}" for name, params in sorted(self.weights.items())]
        return {
            "mod": self.mod.name,
            "K": self.source.K,
            "Mt": self.source.Mt,
            "R": self.R,
            "channel": channel.pop("name"),
            "seed": self.seed,
            "blocks": self.blocks,
            "slots": self.slots,
            "rescale": self.rescale,
            "csi_error": self.csi_error,
            "precision": self.precision,
            "target_width": self.target_width,
            "max_blocks": self.max_blocks if self.target_width else None,
            "weights": " ".join(weights) or None,
            **{f"channel.{key}": value for key, value in channel.items()},
            "snr": list(self.snr),
            "precoders": [
                {
                    "name": entry.name,
                    "code": entry.function.__name__ if entry.ours else code_digest(entry.function),
                    "signed": entry.signed,
                }
                for entry in self.precoders
            ],
        }


def _extent(keys: dict[str, Any], source: Source) -> tuple[int, float | None, int]:
    """The blocks to start with, the target width, and the most blocks to use."""

    def count(name: str, default: int) -> int:
        value = checks.whole(name, default if keys[name] is None else keys[name], high=MAX_BLOCKS)
        if value > (source.available or value):
            raise ValueError(
                f"{name}={value} is more than the channel's {source.available} block(s), and "
                f"blocks are never repeated. Lower {name} or leave it unset, and raise slots."
            )
        return value

    if keys["target_width"] is None:
        if keys["max_blocks"] is not None:
            raise ValueError("max_blocks only caps target_width. Set that too, or use blocks.")
        blocks = count("blocks", source.available or _DEFAULT_BLOCKS)
        return blocks, None, blocks
    width = checks.positive("target_width", keys["target_width"])
    cap = count("max_blocks", source.available or MAX_BLOCKS)
    blocks = count("blocks", min(source.available or _DEFAULT_BLOCKS, cap))
    if cap < blocks:
        raise ValueError(f"max_blocks={cap} is below blocks={blocks}. Raise max_blocks.")
    return blocks, width, cap if keys["max_blocks"] else min(cap, _CAP_FACTOR * blocks)


def _given_weights(weights: Any, mod: Modulation, K: int, R: int) -> dict[str, NetParams]:
    given: dict[str, NetParams] = {}
    items = weights if isinstance(weights, list | tuple) else [] if weights is None else [weights]
    for item in items:
        params = load_net(item) if isinstance(item, str | os.PathLike) else item
        check_fit(params, getattr(params, "variant", ""), mod, K)
        if params.layers != R:
            raise ValueError(
                f"These {params.variant} weights have {params.layers} layers, but R={R}. "
                f"Set R={params.layers}, or train with layers={R}."
            )
        if given.setdefault(params.variant, params) is not params:
            raise ValueError(f"weights holds two sets for {params.variant}. Give one.")
    return given
