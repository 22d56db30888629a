"""The study of the least power. It is a simulation whose levels are targets and not SNRs."""

import dataclasses
import os
from typing import Any

from slejax._util import checks
from slejax._util.keys import key, takes, whole
from slejax.channels.sources import Reader
from slejax.constellation import Modulation
from slejax.link.job import Job
from slejax.link.settings import Settings
from slejax.precoders.beamformer import MAX_TARGET_DB
from slejax.results.results import Results
from slejax.run.decibels import parse_path_loss, parse_snr
from slejax.run.keys import MAX_BLOCK_ENTRIES, MAX_BLOCKS, SimulationKeys, StudyKeys
from slejax.run.simulate import run_alone

_BLOCKS = 2000
_same = SimulationKeys.same


def _targets(name: str, value: object) -> tuple[float, ...]:
    return tuple(
        checks.within(name, x, -MAX_TARGET_DB, MAX_TARGET_DB) for x in parse_snr(value, name)
    )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PowerKeys(StudyKeys):
    """What :func:`simulate_power` and its command take."""

    K: int | None = _same("K")
    Mt: int | None = _same("Mt")
    mod: str | Modulation = _same("mod")
    R: int = _same("R")
    target_db: Any = key(
        "0:5:20", "Every user's target in dB: a number, a list or start:step:stop.", _targets
    )
    precoders: Any = key(
        ("zf", "sinr_beamformer", "sle_cf", "ci_opt"), SimulationKeys.helps()["precoders"]
    )
    channel: Any = _same("channel")
    path_loss_db: Any = key(0.0, "A number, or one for each user.", parse_path_loss)
    blocks: int | None = key(
        None, f"Unset: all of a stored channel, else {_BLOCKS}.", whole(high=MAX_BLOCKS)
    )
    slots: int = key(64, "In each block.", whole(high=MAX_BLOCK_ENTRIES))
    seed: int = _same("seed")
    precision: str | None = _same("precision")
    weights: Any = _same("weights")
    out: str | os.PathLike[str] | None = _same("out")
    progress: bool = _same("progress")

    def job(self, read: Reader | None = None, begun: Settings | None = None) -> Job:
        values = {name: value for name, value in vars(self).items() if name != "target_db"}
        keys = SimulationKeys(**values, snr=self.target_db, estimator="count")
        job = keys.job(read, begun, "power")
        blocks = self.blocks or job.source.available or _BLOCKS
        return dataclasses.replace(job, settings=dataclasses.replace(job.settings, blocks=blocks))


@takes(PowerKeys)
def simulate_power(keys: PowerKeys) -> Results:
    """The least transmit power, over the noise power, with which each method meets the targets.

    The result is the mean over the blocks of each block's mean power in dB, with its interval, and
    the share of the draws that are feasible. Without `out`, no results are written.
    """
    return run_alone(keys, keys.out, keys.progress)
