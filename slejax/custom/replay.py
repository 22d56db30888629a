"""What a function on the host sends on some blocks, kept so that rounding is no difference.

This is all that tells of a file that it reads, or of a package that it calls.
"""

import contextlib
from collections.abc import Sequence

import numpy as np

from slejax._util import runtime
from slejax._util.functions import Function, names_argument
from slejax.custom.probe import Case, sent_by

KIND = "output"
_ROUNDING = 2.0**-22  # A little more than float32's.
_SAFETY, _LEAST = 20, 1e-5
_FAILED = "failed"


def telling(channels: np.ndarray) -> np.ndarray:
    """The weakest and the strongest channel, and some from the worst conditioned to the best."""
    sizes = np.linalg.svd(channels, compute_uv=False)
    # Among singular channels, rounding would decide the order.
    ranked = np.maximum(sizes[:, -1] / (sizes[:, 0] + 1e-300), 1e-6).argsort(kind="stable")
    ranks = np.unique(np.geomspace(1, len(ranked), 10).astype(int)) - 1
    return channels[np.unique([*ranked[ranks], sizes[:, 0].argmin(), sizes[:, 0].argmax()])]


def _summary(function: Function, case: Case, H: np.ndarray, s: np.ndarray, level: float) -> str:
    """A random projection of what it sends, and how far rounding can move that."""
    rng = np.random.RandomState(0)
    nudged = H * (1 + _ROUNDING * rng.normal(size=(*H.shape, 2)) @ [1, 1j])
    with np.errstate(all="ignore"):
        sent, near = (sent_by(function, case.mod, h, s, 10 ** (-level / 10)) for h in (H, nudged))
    if not np.isfinite([sent, near]).all():
        raise ValueError("It sent something that is not finite.")
    value = sent.ravel() @ np.exp(2j * np.pi * rng.uniform(size=sent.size))
    slack = _SAFETY * np.linalg.norm(sent - near) + _LEAST * np.linalg.norm(sent)
    return f"{value:.7g}~{slack:.2g}"


def agree(one: str, other: str) -> bool:
    """Whether two of the digests from :func:`outputs` differ by no more than rounding."""
    for a, b in zip(one.split(","), other.split(","), strict=True):
        if a != b:
            if _FAILED in (a, b):
                return False
            (value, slack), (its, its_slack) = (map(complex, each.split("~")) for each in (a, b))
            if abs(value - its) > max(slack.real, its_slack.real):
                return False
    return True


def outputs(
    function: Function, case: Case, snr: Sequence[float], own: np.ndarray
) -> list[str] | None:
    """The ``output`` parts of a fingerprint, or None if the function fails or does not repeat.

    At each SNR, one part is for a good and a bad channel that every job of that size has. Another
    is for the job's `own` channels, and is named after them. On those it may fail, as in a run.
    """
    levels = [round(each, 5) for each in snr] if names_argument(function, "noise_var") else [0]
    name = runtime.digest(np.round(own.sum((1, 2)) / case.rms, 2) + 0.0)[:8]

    def forgiving(H: np.ndarray, s: np.ndarray, level: float) -> str:
        with contextlib.suppress(Exception):
            return _summary(function, case, H, s, level)
        return _FAILED

    for n in case.lengths():
        (good, s), (bad, _) = case.block(n, 0), case.block(n, 1)
        bad[-1] = 0.03 * bad[-1] + (bad[0] if len(bad) > 1 else 0)
        with contextlib.suppress(Exception):  # The run will report a fault.
            parts = []
            for x in levels:
                common = [_summary(function, case, H, s, x) for H in (good, bad)]
                first, again = (sent_by(function, case.mod, good, s, 10 ** (-x / 10)) for _ in "12")
                if np.linalg.norm(first - again) > _LEAST * np.linalg.norm(first):
                    return None
                parts.append(f"{KIND}{n}@{x:g}:{','.join(common)}")
                parts.append(f"{KIND}{n}@{x:g}/{name}:{','.join(forgiving(H, s, x) for H in own)}")
            return parts
    return None
