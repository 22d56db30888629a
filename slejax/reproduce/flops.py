"""The operation counts of the paper's Section V."""

import math

from slejax._util import checks

SIZES = (4, 8, 12, 16, 20)
PRINTED = {
    "zf": (2.816e6, 2.1504e7, 7.1424e7, 1.67936e8, 3.264e8),
    "ci_opt": (1.082591e8, 1.0935e9, 4.407524e9, 1.199742e10, 2.622763e10),
    "ci_cf": (2.2024e7, 1.4132e8, 4.45192e8, 1.019656e9, 1.950728e9),
    "sle_cf": (1.3568268e7, 7.043382e7, 1.982138e8, 4.245574e8, 7.771137e8),
    "sle_sub": (8.824268e6, 5.272982e7, 1.593578e8, 3.563574e8, 6.713777e8),
    "sle_net": (1.375227e7, 7.077782e7, 1.987178e8, 4.252214e8, 7.779377e8),
}
"""Table I of Liang, Li, Hu and Masouros, for those `SIZES`."""
DIFFERENCES = (
    "The printed table departs from the paper's formulas twice. Its CI-OPT row is the formula at "
    "an accuracy of 1e-4, where the text says 1e-3. Its SLE-CF row is 8·Ns = 64,000 below the "
    "formula at every K. Both columns count the paper's algorithms, which form W in every slot, "
    "and not what this library computes."
)


def flops(
    name: str, K: int, slots: int = 8000, iterations: int = 5, *, accuracy: float = 1e-3
) -> float:
    """The paper's count of complex operations for one block, with Mt = K.

    These describe the paper's algorithms, which form W in every slot, and not this library's cost.
    `accuracy` is the interior-point method's ε, and only affects ``ci_opt``.

    >>> flops("zf", 8)
    21504000
    """
    name, K = checks.choice("precoder of the paper", name, PRINTED), checks.whole("K", K)
    Ns, R = checks.whole("slots", slots), checks.whole("iterations", iterations)
    epsilon = checks.positive("accuracy", accuracy)
    baseline = 28 * K**3 + 49 * K**2 + 4 * K
    if name == "zf":
        return (5 * K**3 + 2 * K**2) * Ns
    if name == "ci_cf":
        return (baseline + (R + 1) * (R + 2) * (4 * R + 3) // 6) * Ns  # Σ (2r² + 3r + 1), r ≤ R
    if name == "ci_opt":
        steps = math.log((2 * K**2 + 12 * K + 2) / epsilon) * math.sqrt(K + 2)
        return (baseline + steps * (2 * K**3 + 3 * K**3 + 2 * K)) * Ns
    extrapolation = 3 * K**3 + (8 * Ns + 4) * K**2 + (5 * Ns + 3) * K
    normalisation = (9 * K**3 + 13 * K**2 + 7 * K - 1) * Ns
    factors = {
        "sle_sub": 8 * K**2 + 4 * K,
        "sle_cf": (8 * K**2 + 5 * K + 1) * R,
        "sle_net": (8 * K**2 + 6 * K) * R,
    }
    return extrapolation + factors[name] * Ns + normalisation
