"""The symbol error rate of `sle_net_ser`, between our other precoders' and the least there is."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from slejax.link.engine import Engine
from slejax.precoders.catalogue import SLOT_RULES
from slejax.reproduce.least_errors import least_errors
from slejax.run.weights import with_weights
from slejax.sampling.interval import jackknife
from slejax.studies.crossing import crossing
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import Job, plan
from slejax.studies.record import Row
from slejax.training.course import train_net

CASES = [(mod, csi_error) for mod in ("qpsk", "16qam") for csi_error in (0.0, 0.01)]
SNR = np.linspace(-5, 30, 15)  # Those below 0 dB only serve to read gaps off.
_NET, _LIMIT = "sle_net_ser", "least_errors"
_OTHERS = (*SLOT_RULES, "robust_rzf", "robust_ci_mmse")
_GROUPS, _SLOTS = 32, 2


def _errors(job: Job, size: int) -> np.ndarray:
    """``(groups, precoders, SNRs)``: each group's symbol errors, and then its symbols."""
    link, record = with_weights(job, None, shown=False)
    found = np.zeros((2, _GROUPS, len(link.precoders), len(SNR)))
    measure = record.options.measure(link)
    measure.check = None
    with Engine(measure, record.extent) as engine:
        done = 0
        while (group := done // size) < _GROUPS:
            sums, _ = engine.run(done, (group + 1) * size)
            found[:, group] += (
                sums.others["symbol_errors"],
                sums.groups[1].sum(-1) * _SLOTS * link.K,
            )
            done += sums.blocks
    return found


def measure(mod: str, csi_error: float, K: int, blocks: int, seed: int) -> Iterator[Row]:
    """A row for every 5 dB. All precoders see the same blocks, so the intervals are paired."""
    size, names = math.ceil(blocks / _GROUPS), [_NET, _LIMIT, *_OTHERS]
    link: dict[str, Any] = {"K": K, "mod": mod, "csi_error": csi_error, "snr": SNR, "seed": seed}
    link |= {"estimator": "importance", "blocks": size * _GROUPS, "slots": _SLOTS}
    start = time.perf_counter()
    params = train_net(mod, K, variant=_NET, csi_error=csi_error, snr=[0, 30], progress=False)
    seconds = time.perf_counter() - start
    job = plan(ErrorOptions(precoders=[_NET, least_errors, *_OTHERS], weights=params, **link))
    groups, scale = _errors(job, size), job.record.scale(_NET)
    whole = np.divide(*groups.sum(1))
    without = np.divide(*(groups.sum(1, keepdims=True) - groups))

    def estimated(name: str, statistic: Callable[[np.ndarray], float]) -> Row:
        value, half = statistic(whole), jackknife(np.array(list(map(statistic, without))))
        return {name: value, f"{name}_low": value - half, f"{name}_high": value + half}

    def ratio(other: int, i: int, ser: np.ndarray) -> float:
        return ser[0, i] / ser[other, i]

    def gap(ahead: str, behind: str, i: int, ser: np.ndarray) -> float:
        """How much earlier the one reaches the rate that the other has at that SNR."""
        own, rate = ser[names.index(ahead)], ser[names.index(behind), i]
        return SNR[i] - crossing(SNR.tolist(), own, rate, scale).snr

    for i in range(2, len(SNR), 2):
        best = 2 + whole[2:, i].argmin()
        row: Row = {"mod": mod, "csi_error": csi_error, "snr_db": SNR[i], "ser": whole[0, i]}
        row |= {"best_other": names[best], "training_s": seconds}
        row |= estimated("over_best", functools.partial(ratio, best, i))
        row |= estimated("over_limit", functools.partial(ratio, 1, i))
        for other in ("ci_mmse", "robust_ci_mmse"):
            row |= estimated(f"ahead_of_{other}_db", functools.partial(gap, _NET, other, i))
        yield row | estimated("behind_limit_db", functools.partial(gap, _LIMIT, _NET, i))


def grid(rows: list[Row]) -> list[list[str]]:
    """The rows as a table."""
    heads = {"over_best": "SER over that one's", "over_limit": "SER over the limit"}
    heads |= {
        f"ahead_of_{each}_db": f"dB ahead of {each}" for each in ("ci_mmse", "robust_ci_mmse")
    }
    heads["behind_limit_db"] = "dB behind the limit"

    def cells(row: Row) -> Iterator[str]:
        yield from (row["mod"], f"{row['csi_error']:g}", f"{row['snr_db']:g}", f"{row['ser']:.2e}")
        yield row["best_other"]
        for key in heads:
            half, digits = row[f"{key}_high"] - row[key], 2 if key.endswith("db") else 3
            yield "-" if math.isnan(half) else f"{row[key]:.{digits}f} ± {half:.{digits}f}"

    head = ["Modulation", "CSI error", "dB", "SER", "Best other", *heads.values()]
    return [head, *(list(cells(row)) for row in rows)]
