"""The keys of a simulation, and the job that they ask for. All is checked before anything runs."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from slejax import checks, runtime
from slejax.algebra.inputs import too_many_users
from slejax.catalogue import PAPERS_SIX
from slejax.channels.sources import Reader, Source, channel_source
from slejax.constellation import Modulation, modulation
from slejax.keys import Keys, key, one_of, whole, within
from slejax.link.job import Job, Member
from slejax.link.settings import Settings
from slejax.net.training import MAX_LAYERS, TrainKeys
from slejax.net.weights import NetParams, check_fit, fingerprint, load_net
from slejax.studies.lineup import lineup, listed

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


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SimulationKeys(Keys):
    """What :func:`slejax.simulate` and the sweep take."""

    K: int | None = TrainKeys.same("K")
    Mt: int | None = TrainKeys.same("Mt")
    mod: str | Modulation = TrainKeys.same("mod")
    R: int = key(5, "Iterations or layers.", whole(high=checks.MAX_ITERATIONS))
    snr: Any = key(
        "0:5:40",
        "Total transmit power over noise power, in dB: a number, a list or start:step:stop.",
        lambda _, value: parse_snr(value),
    )
    precoders: Any = key(
        PAPERS_SIX, "Names, import paths or functions. {label: precoder} sets a label."
    )
    channel: Any = TrainKeys.same("channel")
    blocks: int | None = key(
        None, f"Unset: all of a stored channel, else {_DEFAULT_BLOCKS}.", whole(high=MAX_BLOCKS)
    )
    slots: int = key(8000, "In each block.", whole(high=MAX_BLOCK_ENTRIES))
    rescale: str = key(
        "slot",
        "slot sends every slot at full power, with a gain that QAM receivers are assumed to know. "
        "block uses one gain a block, and full power on average.",
        one_of(["slot", "block"]),
    )
    csi_error: float = key(0.0, "ε. The precoder sees √(1 − ε) H + √ε E.", within(0, 1))
    seed: int = TrainKeys.same("seed")
    precision: str | None = key(
        None,
        "float64 or float32. Unset: float64 if the device has it.",
        one_of(["float64", "float32"]),
    )
    weights: Any = key(None, "Network weights or their paths. Unset: trained for this job.")
    target_width: float | None = key(
        None,
        "Add blocks until (ber_high − ber_low) / ber is at most this everywhere.",
        checks.positive,
    )
    max_blocks: int | None = key(
        None, f"The cap on that. Unset: {_CAP_FACTOR} times blocks.", whole(high=MAX_BLOCKS)
    )
    out: str | os.PathLike[str] | None = key(
        None, "A folder for the results, from which the same keys resume."
    )
    progress: bool = key(True, "Whether to report on standard error.")

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out).expanduser()

    def job(self, read: Reader | None = None) -> Job:
        """Check the keys against each other, and read the files that they name."""
        mod, members = modulation(self.mod), lineup(self.precoders, self.R)
        source = channel_source(self.channel, self.K, self.Mt, read)
        for member in members:
            if member.inverts and source.Mt < source.K:
                raise too_many_users(member.name, source.K, source.Mt)
        blocks, max_blocks = self._extent(source)
        if any(member.variant for member in members):
            checks.whole("R", self.R, high=MAX_LAYERS)
        checks.whole("slots", self.slots, high=MAX_BLOCK_ENTRIES // max(source.K, source.Mt))
        weights = self._given_weights(mod, source.K, members)
        decided = {
            "mod": mod.name,
            "K": source.K,
            "Mt": source.Mt,
            "channel": source.settings["name"],
            "options": {k: v for k, v in source.settings.items() if k != "name"},
            "blocks": blocks,
            "max_blocks": max_blocks,
            "precision": self.precision or runtime.best_precision(),
            "weights": " ".join(f"{k}:{fingerprint(weights[k])}" for k in sorted(weights)) or None,
            "precoders": tuple(map(listed, members)),
        }
        given = {k: v for k, v in vars(self).items() if k in Settings.__dataclass_fields__}
        members = tuple(
            dataclasses.replace(m, params=weights.get(m.variant or "")) for m in members
        )
        return Job(Settings(**{**given, **decided}), source, members)

    def _extent(self, source: Source) -> tuple[int, int | None]:
        """The blocks to start with, and the most to go on to."""
        for name, value in (("blocks", self.blocks), ("max_blocks", self.max_blocks)):
            if value and value > (source.available or value):
                raise ValueError(
                    f"{name}={value} is more than the channel's {source.available} block(s), and "
                    f"blocks are never repeated. Lower {name} or leave it unset, and raise slots."
                )
        if self.target_width is None:
            if self.max_blocks:
                raise ValueError("max_blocks only caps target_width. Set that too, or use blocks.")
            return self.blocks or source.available or _DEFAULT_BLOCKS, None
        cap = self.max_blocks or source.available or MAX_BLOCKS
        blocks = self.blocks or min(source.available or _DEFAULT_BLOCKS, cap)
        if cap < blocks:
            raise ValueError(f"max_blocks={cap} is below blocks={blocks}. Raise max_blocks.")
        return blocks, self.max_blocks or min(cap, _CAP_FACTOR * blocks)

    def _given_weights(
        self, mod: Modulation, K: int, members: tuple[Member, ...]
    ) -> dict[str, NetParams]:
        given: dict[str, NetParams] = {}
        several = isinstance(self.weights, list | tuple)
        for item in self.weights if several else [] if self.weights is None else [self.weights]:
            params = load_net(item) if isinstance(item, str | os.PathLike) else item
            check_fit(params, getattr(params, "variant", ""), mod, K)
            if params.layers != self.R:
                raise ValueError(
                    f"These {params.variant} weights have {params.layers} layers, but R={self.R}. "
                    f"Set R={params.layers}, or train with layers={self.R}."
                )
            if params.variant not in (member.variant for member in members):
                raise ValueError(
                    f"The weights are for {params.variant}, which is not among the precoders. "
                    "Add it to precoders, or leave weights out."
                )
            if given.setdefault(params.variant, params) is not params:
                raise ValueError(f"weights holds two sets for {params.variant}. Give one.")
        return given
