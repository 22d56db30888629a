"""How often the 95% intervals hold the truth, over 200 seeds, with the stopping rule in force.

Usage: python docs/measure/coverage.py [case ...]. All cases take two to three hours. The truth is
from true_rates.py, or where that has none, from a run with another seed, to ±1.5%.
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import true_rates

import slejax

warnings.simplefilter("ignore")
SEEDS, SNR = 200, np.array([0, 10, 20, 30, 40])
RAYLEIGH_ZF = {"channel": "rayleigh", "precoders": "zf"}


def richardson(H, s, mod):
    """ZF by 20 steps of an iteration, which diverges on a channel that is too strong."""
    A = H @ H.conj().T
    z = jax.lax.fori_loop(0, 20, lambda _, z: z + (s.T - A @ z) / sum(H.shape), jnp.zeros_like(s.T))
    return (H.conj().T @ z).T


def table(**keys):
    rows = slejax.simulate(snr=SNR, progress=False, **keys).rows
    return [[row[key] for row in rows] for key in ("ber", "ber_low", "ber_high", "doubtful")]


def long_run(**keys):
    return table(**keys, seed=SEEDS, target_width=0.03, max_blocks=10**6)[0]


def rates(true=None, **keys):
    true = long_run(**keys) if true is None else true
    ber, low, high, doubtful = np.swapaxes([table(**keys, seed=n) for n in range(SEEDS)], 0, 1)
    print("  true:", *(f"{rate:.2e}" for rate in true))
    print("  covered:", *(f"{share:.1%}" for share in ((low <= true) & (true <= high)).mean(0)))
    print("  within 20%:", *(f"{share:.1%}" for share in (abs(ber / true - 1) < 0.2).mean(0)))
    print("  doubtful:", *(f"{share:.0%}" for share in doubtful.mean(0)))


def gains(K, Mt, ber, estimator):
    """ZF over MRT on Rayleigh channels, on the default grid of SNRs."""
    fine = np.arange(0, 15, 0.2)
    true = true_rates.snr_for(fine, true_rates.mrt(K, Mt, fine), ber)
    true -= true_rates.snr_for(fine, true_rates.zf(K, Mt, fine), ber)
    keys = {"K": K, "Mt": Mt, "channel": "rayleigh", "precoders": ["zf", "mrt"], "progress": False}
    found = []
    for seed in range(SEEDS):
        results = slejax.simulate(estimator=estimator, seed=seed, **keys)
        try:
            found.append(results.gain_db("zf", "mrt", ber, interval=True))
        except ValueError:  # No errors were counted past that rate.
            continue
    _, low, high = np.transpose(found)
    print(f"  true: {true:.3f} dB; covered: {np.mean((low <= true) & (true <= high)):.1%}")
    print(f"  of {len(found)} runs with a gain; median half-width {np.median(high - low) / 2:.2f}")


CI_OPT = {"K": 8, "precoders": "ci_opt"}
CASES = {
    "zf_4x4": lambda: rates(true_rates.zf(4, 4, SNR), K=4, **RAYLEIGH_ZF),
    "zf_4x6": lambda: rates(true_rates.zf(4, 6, SNR), K=4, Mt=6, **RAYLEIGH_ZF),
    "sle_cf": lambda: rates(K=4, mod="16qam", precoders="sle_cf"),
    "zf_2x8": lambda: rates(K=2, Mt=8, precoders="zf"),
    "ci_opt": lambda: rates(**CI_OPT),
    "count": lambda: rates(long_run(**CI_OPT), **CI_OPT, blocks=100, slots=200),
    "richardson": lambda: rates(
        true_rates.richardson(48, 20, SNR), K=2, Mt=48, channel="rayleigh", precoders=richardson
    ),
    "csi_rayleigh": lambda: rates(
        true_rates.zf(2, 16, SNR, 0.1), K=2, Mt=16, csi_error=0.1, **RAYLEIGH_ZF
    ),
    "csi_geometric": lambda: rates(
        true_rates.geometric_zf(2, 6, SNR, 0.1), K=2, Mt=6, csi_error=0.1, precoders="zf"
    ),
    "csi_beams": lambda: rates(
        true_rates.geometric_zf(4, 8, SNR, 0.02), K=4, Mt=8, csi_error=0.02, precoders="zf"
    ),
    "gain": lambda: gains(2, 16, 1e-3, "importance"),
    "gain_count": lambda: gains(2, 16, 1e-3, "count"),
}
print("SNR (dB):", *SNR)
for name in sys.argv[1:] or CASES:
    print(name)
    CASES[name]()
    sys.stdout.flush()
