"""What the steps of a training work on. None of it shares a draw with a simulation."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, programs
from slejax._util.draws import Stream
from slejax.channels.stored import Stored
from slejax.core.factoring import most_inflation
from slejax.core.real import copies, real_channel
from slejax.link.blocks import Blocks, draw
from slejax.link.link import Link
from slejax.modem.constellation import table
from slejax.modem.parts import Split
from slejax.training.recipe import VALIDATION_SHARE, Recipe

STEPS_A_REPORT, STEPS_A_POOL = 20, 400
_FEWEST_BLOCKS, _MOST_BLOCKS, _MOST_SLOTS = 4, 16, 2**14
# Every report has the same SNRs, in an order that jumps about.
_SNR_SHARES = np.arange(STEPS_A_REPORT) * 7 % STEPS_A_REPORT / (STEPS_A_REPORT - 1)


def channels(link: Link, purpose: Stream, number: int = 0) -> tuple[np.ndarray, Any]:
    """The pool of that number for training or for validation, with its sides."""
    channel, entries, held_out = link.channel, link.K * link.Mt, purpose == Stream.VALIDATION
    most = int(np.clip(2**22 // entries, 32, 2048))
    if isinstance(channel, Stored):
        split = len(channel.H) - len(channel.H) // VALIDATION_SHARE
        part = channel.H[split:] if held_out else channel.H[:split]
        stride = -(-len(part) // most)
        kept = np.arange(0, len(part), stride) + number % stride
        return part.take(kept, 0, mode="wrap").astype(jnp.result_type(1j)), None
    key = jax.random.fold_in(draws.stream(link.seed, purpose), 0)
    count = most // (VALIDATION_SHARE if held_out else 1)
    size = int(np.clip(2**16 // entries, 1, 256))  # As a rule a simulation's, whose program serves.
    firsts = range(number * count, (number + 1) * count, size)
    runs = [channel.with_side(key, first, size, link.K, link.Mt) for first in firsts]
    return jax.tree.map(lambda *each: np.concatenate(each)[:count], *runs)


class Couplings(NamedTuple):
    """All that V takes from some channels. The modulation is data, so one program serves all."""

    G: Array
    usable: Array
    """A singular channel does not count."""
    points: Array
    split: Split
    unit: Array
    """The factor on the channels that G is of. See :func:`unit_of`."""

    @classmethod
    def of(cls, H: np.ndarray, link: Link) -> "Couplings":
        """G comes from NumPy, which needs no compiling and does not depend on the kernel."""
        (_, K, _), real, mod, turn = H.shape, np.finfo(H.dtype), link.mod, 1 + 0j
        if mod.order == 2:
            H, (mod, turn) = real_channel(H), copies(inverts=True)
        H = H * unit_of(link).astype(real.dtype)
        U, values, _ = np.linalg.svd(H.astype(complex), full_matrices=False)
        with np.errstate(all="ignore"):
            G = (U / values[:, None] ** 2) @ U.conj().mT
            inflation = np.diagonal(G, 0, 1, 2).real * (np.abs(H) ** 2).sum(2)
        usable = (inflation < most_inflation(K, float(real.eps))).all(1)
        G = np.where(usable[:, None, None], (G + G.conj().mT) / 2, np.eye(K))
        G = np.block([[G.real, -G.imag], [G.imag, G.real]]).astype(real.dtype)
        own = G, usable, table(link.mod) * turn, Split.of(mod, real.dtype), unit_of(link)
        return cls(*jax.device_put(own))


def unit_of(link: Link) -> np.ndarray:
    """The factor on Ω that takes out the mean path loss, and the scale of stored channels."""
    scale = link.channel.rms if link.channel.available else 1
    return np.array(np.mean(link.amplitudes**2) ** -0.5 / scale, link.precision)


class Batch(NamedTuple):
    """One step's blocks. Several steps have a leading axis."""

    step: Array
    places: Array
    """In the pool."""
    labels: Array
    """Of the symbols, where the blocks are not drawn whole."""
    drawn: Blocks | None = None
    noise_var: Any = None
    own: Any = None
    """Each block's `key` and `side`, as far as they are needed."""


@programs.jit(static=2)
def _chosen(blocks: int, size: int, key: Array, steps: Array, pool: int, order: int) -> Batch:
    def labels(key: Array) -> Array:
        return jax.random.randint(key, (size,), 0, order)

    def one(step: Array, key: Array) -> Batch:
        block_key, symbol_key = jax.random.split(key)
        places = jax.random.randint(block_key, (blocks,), 0, pool)
        return Batch(step, places, jax.vmap(labels)(jax.random.split(symbol_key, blocks)))

    return jax.vmap(one)(steps, draws.keys_at(key, steps))


class Pool:
    """The channels that `STEPS_A_POOL` steps draw their batches from."""

    def __init__(self, recipe: Recipe, purpose: Stream, number: int = 0) -> None:
        self._recipe, self._link = recipe, dataclasses.replace(recipe.link, purpose=purpose)
        self._key = jax.random.fold_in(draws.stream(recipe.link.seed, purpose), 1)
        self.H, self._side = channels(recipe.link, purpose, number)
        self.couplings = (
            Couplings.of(self._estimates(number), self._link) if recipe.on_factors else None
        )
        """What the steps need besides their batches."""

    def _estimates(self, number: int) -> np.ndarray:
        link = dataclasses.replace(self._link, slots=1, pilots=0)
        if not link.csi_error:
            return (self.H * link.amplitudes).astype(self.H.dtype)
        return np.asarray(draw(link, number * len(self.H), len(self.H), (self.H, None)).estimate)

    def batches(self, first: int) -> Batch:
        """Those of the `STEPS_A_REPORT` steps from `first` on."""
        recipe, link = self._recipe, self._link
        blocks = int(np.clip(_MOST_SLOTS // link.length, _FEWEST_BLOCKS, _MOST_BLOCKS))
        size = draws.padded(link.K * link.slots) if recipe.on_factors else 0
        steps = draws.span(first, STEPS_A_REPORT)
        batches = _chosen(blocks, size, self._key, steps, len(self.H), link.mod.order)
        places, own, drawn = np.asarray(batches.places).ravel(), {}, None
        start, count = first * blocks, len(places)
        if self._side is not None and recipe.needs("side"):
            own["side"] = jax.tree.map(lambda array: array[places], self._side)
        if recipe.needs("key"):
            own["key"] = draws.keys_at(link.stream(Stream.PRECODER), draws.span(start, count))
        if not recipe.on_factors:
            drawn = draw(link, start, count, (self.H[places], None))
        drawn, own = jax.tree.map(lambda a: a.reshape(-1, blocks, *a.shape[1:]), (drawn, own))
        snr = min(link.snr) + np.ptp(link.snr) * _SNR_SHARES
        noise_var = (10 ** (-snr / 10)).astype(link.precision) if recipe.has_noise else None
        return batches._replace(drawn=drawn, noise_var=noise_var, own=own)
