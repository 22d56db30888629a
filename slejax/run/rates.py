"""The study of achievable rates. It is a simulation whose blocks are scored in bits."""

import dataclasses
import os
import warnings
from typing import Any

from slejax._util import checks
from slejax._util.keys import key, one_of, takes, whole, within
from slejax.channels.sources import Reader
from slejax.constellation import Modulation, factors_of, modulation
from slejax.link.job import Job
from slejax.link.settings import Settings
from slejax.results.rates import LEAST_RATE
from slejax.results.results import Results
from slejax.run.keys import MAX_BLOCK_ENTRIES, MAX_BLOCKS, SimulationKeys, StudyKeys
from slejax.run.simulate import run_alone

_FIRST_BLOCKS, _MOST_BLOCKS, _TARGET_WIDTH = 512, 50_000, 0.04
_LARGEST_STRATIFIED = 128  # All the channels of a draw are in memory at once.
_FEWEST_SLOTS, _FEW_SLOTS = 16, 64
_MOST_TERMS = 2**23  # Of one user's block, whose likelihoods are all in memory at once.
_same = SimulationKeys.same


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RateKeys(StudyKeys):
    """What :func:`simulate_rate` and its command take."""

    K: int | None = _same("K")
    Mt: int | None = _same("Mt")
    mod: str | Modulation = _same("mod")
    R: int = _same("R")
    snr: Any = _same("snr")
    precoders: Any = key(
        ("zf", "rzf", "sle_cf", "ci_opt", "ci_mmse", "capacity"),
        f"{SimulationKeys.helps()['precoders']} capacity is the bound on them all.",
    )
    channel: Any = _same("channel")
    blocks: int | None = key(
        None,
        "Unset: all of a stored channel, else as many as target_width takes.",
        whole(high=MAX_BLOCKS),
    )
    slots: int = key(
        128,
        f"In each block, for which a receiver is tuned once. At least {_FEWEST_SLOTS}.",
        whole(high=MAX_BLOCK_ENTRIES),
    )
    rescale: str | None = key(
        None,
        "block uses one gain a block, and full power on average. slot sends every slot at full "
        "power, with a gain that no receiver is told. Unset: block, but slot for a transmitter "
        "that is not ideal.",
        one_of(["slot", "block"]),
    )
    transmitter: str = _same("transmitter")
    csi_error: float = key(0.0, "ε. The precoder sees √(1 − ε) H + √ε E.", within(0, 1))
    path_loss_db: Any = _same("path_loss_db")
    seed: int = _same("seed")
    precision: str | None = _same("precision")
    weights: Any = _same("weights")
    target_width: float | None = key(
        None,
        "Add blocks until every interval is within half of this times its rate, or times "
        f"{LEAST_RATE} bits if that is more. Unset: {_TARGET_WIDTH}, unless blocks is given.",
        checks.positive,
    )
    max_blocks: int | None = key(
        None, f"The cap on that. Unset: as a rule, {_MOST_BLOCKS}.", whole(high=MAX_BLOCKS)
    )
    out: str | os.PathLike[str] | None = _same("out")
    progress: bool = _same("progress")

    def job(self, read: Reader | None = None, begun: Settings | None = None) -> Job:
        self._check_slots()
        grows = self.max_blocks or not self.blocks
        decided: dict[str, Any] = {
            "estimator": "count",
            "rescale": self.rescale or ("block" if self.transmitter == "ideal" else "slot"),
            "target_width": self.target_width or (_TARGET_WIDTH if grows else None),
        }
        job = SimulationKeys(**vars(self) | decided).job(read, begun, "rate")
        if (settings := job.settings).stored:
            return job
        if not self.blocks:
            cap = self.max_blocks or _MOST_BLOCKS
            settings = dataclasses.replace(settings, blocks=min(_FIRST_BLOCKS, cap), max_blocks=cap)
        # With many spare antennas the rates vary less, and the spare channels cost more.
        if settings.target_width and settings.Mt < 2 * settings.K <= 2 * _LARGEST_STRATIFIED:
            settings = dataclasses.replace(settings, estimator="stratified")
        return dataclasses.replace(job, settings=settings)

    def _check_slots(self) -> None:
        flattery = (
            f"slots={self.slots} is a short block. A gain and a receiver that are fitted to so few "
            "symbols give them away, which flatters the rates."
        )
        if self.slots < _FEWEST_SLOTS:
            raise ValueError(f"{flattery} Use at least {_FEWEST_SLOTS}, and better {_FEW_SLOTS}.")
        if self.slots < _FEW_SLOTS:
            warnings.warn(f"{flattery} Use {_FEW_SLOTS} or more.", stacklevel=2)
        terms = factors_of(modulation(self.mod)).terms
        checks.whole("slots", self.slots, high=_MOST_TERMS // terms)


@takes(RateKeys)
def simulate_rate(keys: RateKeys) -> Results:
    """The sum rate that a good code could carry with each precoder, in bits a slot.

    It is that of bit-interleaved coded modulation, with a receiver that is tuned for each user and
    block. Without `out`, no results are written.
    """
    return run_alone(keys, keys.out, keys.progress)
