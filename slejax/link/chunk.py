"""One chunk of blocks through the four parts: on a device, and then back to the host."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from slejax.core.precoder import Precoder
from slejax.link.measure import Measure, Sample
from slejax.link.transmit import Audit, Known, Place, transmit
from slejax.precoders.running import OnBlocks

Measured = dict[str, list[tuple[Sample, Audit | None]]]
"""By precoder, a sample for all levels or for each, with the audit of a user's signal."""


def measured(
    measure: Measure,
    precoders: Sequence[Precoder],
    running: Mapping[str, OnBlocks],
    drawn: Known,
    place: Place,
) -> Measured:
    """Precode, receive and measure the drawn blocks. This can be traced as one program."""

    def of(precoder: Precoder) -> list[tuple[Sample, Audit | None]]:
        if precoder.reference_in:
            return [(measure.sample_reference(precoder, drawn), None)]
        turns = transmit(measure.link, precoder, running[precoder.name], drawn, place)
        return [(measure.sample(precoder, drawn, x, sigma), audit) for x, sigma, audit in turns]

    return {precoder.name: of(precoder) for precoder in precoders}


def _on_three_axes(sample: Sample) -> Sample:
    def shaped(array: np.ndarray) -> np.ndarray:
        array = np.asarray(array).reshape(*array.shape, *[1] * (3 - array.ndim))
        return np.broadcast_to(array, (*sample.value.shape[:2], array.shape[2]))

    return jax.tree.map(shaped, sample)


def on_host(found: Measured, precoders: Sequence[Precoder], place: Place) -> Sample:
    """Check the audits, and join the samples to ``(blocks, precoders, levels, users)``."""

    def of(name: str) -> Sample:
        samples, audits = zip(*found[name], strict=True)
        for audit in filter(None, audits):
            audit.check(name, place)
        return jax.tree.map(lambda *a: np.concatenate(a, 1), *map(_on_three_axes, samples))

    return jax.tree.map(lambda *a: np.stack(a, 1), *(of(each.name) for each in precoders))
