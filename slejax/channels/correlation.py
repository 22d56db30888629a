"""Find out how many stored blocks make one independent draw.

Neighbouring subcarriers or time samples are nearly equal. Counted as independent, they would make
the intervals far too narrow. Blocks are compared by features that a user's phase does not change.
"""

import itertools
import math

import numpy as np

_ALIKE = 0.05  # A correlation between neighbouring draws that hardly narrows an interval.
_SIGNIFICANT = 4  # Standard errors.
_USERS, _BEAMS = 8, 8
_FEWEST_DRAWS = 4


def _standard(features: np.ndarray) -> np.ndarray:
    features = features - features.mean(0)
    spread = features.std(0)
    return features[:, spread > 1e-9] / spread[spread > 1e-9]


def _features(H: np.ndarray) -> list[np.ndarray]:
    """Two kinds, each ``(blocks, n)``: where the users are, and how hard they are to serve."""
    (blocks, _, Mt), H = H.shape, H / np.abs(H).max()
    beams = np.random.RandomState(0).normal(size=(Mt, _BEAMS, 2)) @ [1, 1j]
    some = H[:, :_USERS]
    sizes = np.linalg.norm(some, axis=-1, keepdims=True)
    directions = np.abs(some @ beams / np.where(sizes > 0, sizes, 1)).reshape(blocks, -1)
    weakest = np.linalg.svd(H, compute_uv=False)[:, -1:]
    return [_standard(directions), _standard(np.log(np.c_[weakest, sizes[..., 0]] + 1e-6))]


def _likeness(features: np.ndarray, length: int) -> tuple[float, float]:
    """The correlation between the means of neighbouring runs of that length, and its error."""
    runs = len(features) // length
    means = _standard(features[: runs * length].reshape(runs, length, -1).mean(1))
    if not means.size:
        return 0, 0
    # Features that move together add less evidence than their number suggests.
    shared = np.mean((means.T @ means / runs) ** 2) - 1 / runs
    error = math.sqrt(max(shared, 1 / means.shape[1]) / runs)
    return float(np.mean(means[1:] * means[:-1])) + 1 / runs, error


def block_order(H: np.ndarray) -> tuple[int, ...]:
    """The block axes of ``(..., K, Mt)``, with those along which neighbours are most alike last."""
    shape = H.shape[:-2]
    if sum(length > 1 for length in shape) < 2:
        return tuple(range(len(shape)))
    kinds = [f.reshape(*shape, -1) for f in _features(H.reshape(-1, *H.shape[-2:])) if f.size]

    def likeness(axis: int) -> float:
        lines = [np.moveaxis(f, axis, 0) for f in kinds if shape[axis] > 1]
        found = max((float(np.mean(f[1:] * f[:-1])) for f in lines), default=0)
        return found if found > max(_ALIKE, _SIGNIFICANT / math.sqrt(math.prod(shape))) else 0

    return tuple(sorted(range(len(shape)), key=likeness))


def trajectory(H: np.ndarray) -> int:
    """The shortest run of ``(blocks, K, Mt)`` that is unlike the runs after it."""
    blocks, kinds = len(H), _features(H)
    most = blocks // _FEWEST_DRAWS
    if most < 2:
        return 1

    def independent(length: int) -> bool:
        # Longer runs are tried too, since blocks can be alike at a distance and not nearby.
        longer = itertools.takewhile(lambda n: n <= most, (length << i for i in itertools.count()))
        found = (_likeness(features, n) for n in longer for features in kinds)
        return all(alike < max(_ALIKE, _SIGNIFICANT * error) for alike, error in found)

    lengths = {n for n in range(1, most + 1) if blocks % n == 0}
    lengths |= {round(n) for n in np.geomspace(1, most, 3 * most.bit_length())}
    length = next((n for n in sorted(lengths) if independent(n)), blocks)
    if length in (1, blocks):
        return length
    # Where the file is made of separate runs, take whole ones.
    steps = np.concatenate([f[1:] * f[:-1] for f in kinds], axis=1).mean(1)
    for whole in range(length, min(4 * length, blocks // 2) + 1):
        if blocks % whole == 0 and steps[whole - 1 :: whole].mean() < steps.mean() / 5:
            return whole
    return 2 * length  # A few runs cannot show a weak correlation.
