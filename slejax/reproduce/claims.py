"""The paper's claims, each turned into a number with a 95% interval and a verdict.

All precoders see the same draws, so the intervals are paired. A gap in dB has that of ``gain_db``.
The others come from a bootstrap over groups of independent draws, or over whole timing rounds.
"""

import collections
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slejax.plots.style import LABELS
from slejax.plots.wording import phrase
from slejax.results import tables
from slejax.results.gain import Curve, gap
from slejax.sampling.interval import resampled
from slejax.studies.caveats import FEW_DRAWS

# The paper's words have no numbers. These are ours.
LITTLE_DB = 1.0
TARGETS = (1e-2, 1e-3)
FEW_STEPS, MOST_OF_THE_FALL, LEVEL = 5, 0.9, 0.05

HOLDS, FAILS, NOISE, NONE = "holds", "does not hold", "within the noise", "no verdict"
_ABOVE_ZERO = (0.0, math.inf)
_GAPS = (
    ("SLE-CF loses little against the optimum", "ci_opt", "sle_cf", (-math.inf, LITTLE_DB)),
    ("SLE-Net loses little against the optimum", "ci_opt", "sle_net", (-math.inf, LITTLE_DB)),
    ("SLE-Sub beats ZF", "sle_sub", "zf", _ABOVE_ZERO),
    ("SLE-Net beats ZF", "sle_net", "zf", _ABOVE_ZERO),
    ("SLE-CF beats ZF", "sle_cf", "zf", _ABOVE_ZERO),
    ("SLE-CF is slightly ahead of SLE-Net", "sle_cf", "sle_net", (0.0, LITTLE_DB)),
    ("SLE-CF is well ahead of SLE-Sub", "sle_cf", "sle_sub", (LITTLE_DB, math.inf)),
    ("CI-CF is ahead of every SLE method", "ci_cf", "sle_cf sle_net sle_sub", _ABOVE_ZERO),
)


class Finding(NamedTuple):
    """One claim in one case."""

    section: str
    claim: str
    case: str
    value: float
    low: float
    high: float
    verdict: str
    channel: str = ""
    """The channel model, for a claim about error rates."""


def judge(
    samples: np.ndarray, statistic: Callable[[np.ndarray], float], claimed: tuple[float, float]
) -> tuple[float, float, float, str]:
    """The statistic of `samples`, its interval, and whether that is in the `claimed` range."""
    with np.errstate(all="ignore"):
        value = float(statistic(samples))
    if math.isnan(value) or len(samples) < FEW_DRAWS:
        return value, math.nan, math.nan, NONE
    low, high = resampled(statistic, samples)
    return value, low, high, _verdict(low, high, claimed)


def _verdict(low: float, high: float, claimed: tuple[float, float]) -> str:
    if claimed[0] < low and high < claimed[1]:
        return HOLDS
    return FAILS if high <= claimed[0] or low >= claimed[1] else NOISE


def about_snr(case: str, curves: Mapping[str, Curve]) -> Iterator[Finding]:
    """The curves' gaps. Against several, the one that is nearest decides."""
    for target in TARGETS:
        for claim, ahead, behind, claimed in _GAPS:
            found = math.nan, math.nan, math.nan, NONE
            if not any(math.isnan(curves[n].snr_for(target)) for n in (ahead, *behind.split())):
                gaps = (gap(curves[ahead], curves[name], target) for name in behind.split())
                value, low, high = map(min, zip(*gaps, strict=True))
                unknown = math.isinf(low) and math.isinf(high)
                found = value, low, high, NONE if unknown else _verdict(low, high, claimed)
            yield Finding(f"Gap in dB at a BER of {target:g}", claim, case, *found)


def about_steps(
    case: str, names: Sequence[str], R: Sequence[int], errors: np.ndarray
) -> Iterator[Finding]:
    """Convergence, from each group's `errors` ``(groups, precoders, values of R)``."""
    zf, cf, best = (names.index(name) for name in ("zf", "sle_cf", "ci_opt"))

    def fall(start: int | None, end: int, errors: np.ndarray) -> float:
        total = errors.sum(0)
        top = total[zf, 0] if start is None else total[cf, R.index(start)]
        return float((top - total[cf, R.index(end)]) / (total[zf, 0] - total[cf, -1]))

    tests = (
        (
            f"SLE-CF converges in few steps (share of its fall in BER, from ZF to R = {R[-1]}, "
            f"made by R = {FEW_STEPS}; over {MOST_OF_THE_FALL:g})",
            functools.partial(fall, None, FEW_STEPS),
            (MOST_OF_THE_FALL, math.inf),
        ),
        (
            f"It levels off (share of that fall made after R = {R[-2]}; under {LEVEL:g})",
            functools.partial(fall, R[-2], R[-1]),
            (-LEVEL, LEVEL),
        ),
        (
            f"It stays short of the optimum (its BER at R = {R[-1]} over CI-OPT's; over 1)",
            lambda errors: errors[:, cf, -1].sum() / errors[:, best, -1].sum(),
            (1.0, math.inf),
        ),
    )
    for claim, statistic, claimed in tests:
        yield Finding("Convergence at 25 dB", claim, case, *judge(errors, statistic, claimed))


def about_time(times: Mapping[int, Mapping[str, np.ndarray]], on_cpu: bool) -> Iterator[Finding]:
    """The order of the run times, from each K's and method's time in every round."""

    def least_ratio(ratios: np.ndarray) -> float:
        # Medians first: the least of several noisy ratios in each round would be biased low.
        return float(np.median(ratios, axis=0).min())

    def finding(section: str, claim: str, case: str, ratios: np.ndarray, of_net: bool) -> Finding:
        found = Finding(section, claim, case, *judge(ratios, least_ratio, (1.0, math.inf)))
        return found._replace(verdict=NONE) if on_cpu and of_net else found

    for K, own in times.items():
        others = [name for name in own if name not in ("zf", "clarabel")]
        if on_cpu:  # The paper timed SLE-Net on a GPU, so here it takes part in no verdict.
            others.remove("sle_net")
        tests = (
            ("ZF is the fastest (the next over ZF)", others, ["zf"]),
            ("CI-OPT by a general solver is the slowest (it over the next)", ["clarabel"], others),
            ("SLE-CF is faster than CI-CF (CI-CF over SLE-CF)", ["ci_cf"], ["sle_cf"]),
            (
                "SLE-Net is faster than SLE-CF on a GPU (SLE-CF over SLE-Net)",
                ["sle_cf"],
                ["sle_net"],
            ),
        )
        for claim, slow, fast in tests:
            ratios = np.stack([own[a] / own[b] for a in slow for b in fast], axis=1)
            yield finding("Ratio of run times", claim, f"K = {K}", ratios, fast == ["sle_net"])
    first, last = min(times), max(times)
    for name in times[first]:
        case = "General solver" if name == "clarabel" else LABELS.get(name, name)
        section = f"Time at K = {last} over that at K = {first}"
        ratios = times[last][name] / times[first][name]
        yield finding(section, "Time grows with K", case, ratios, name == "sle_net")


def _cell(finding: Finding) -> str:
    if math.isnan(finding.value):
        return f"not reached: {NONE}"
    ends = {"at least": finding.low, "at most": finding.high}
    known = [f"{words} {end:.2f}" for words, end in ends.items() if math.isfinite(end)]
    interval = f" ({finding.low:.2f} to {finding.high:.2f})"
    if len(known) < len(ends):
        interval = "".join(f" ({end})" for end in known)
    verdict = f"**{FAILS}**" if finding.verdict == FAILS else finding.verdict
    return f"{finding.value:.2f}{interval}: {verdict}"


def as_markdown(findings: Sequence[Finding]) -> list[str]:
    """A table for each section, with a line for each claim and a column for each case."""
    sections: dict[str, dict[str, dict[str, str]]] = collections.defaultdict(dict)
    for finding in findings:
        section = finding.section
        if finding.channel:
            section += f", {phrase('channel', finding.channel)} channel"
        sections[section].setdefault(finding.claim, {})[finding.case] = _cell(finding)
    grids = []
    for section, claims in sections.items():
        lines = [[claim, *cells.values()] for claim, cells in claims.items()]
        grids.append([[section, *next(iter(claims.values()))], *lines])
    return [tables.as_markdown(grid) for grid in grids]


def summary(findings: Sequence[Finding]) -> str:
    """For each claim, in how many cases it got each verdict."""
    tallies: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for finding in findings:
        tallies[finding.claim.partition(" (")[0]][finding.verdict] += 1
    verdicts = (HOLDS, FAILS, NOISE, NONE)
    lines = [[claim, *(str(tally[v] or "-") for v in verdicts)] for claim, tally in tallies.items()]
    return tables.as_text([["Cases in which the claim", *verdicts], *lines]) if lines else ""
