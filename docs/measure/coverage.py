"""How often the 95% intervals hold the truth, over 200 seeds, with the stopping rule in force.

Usage: python docs/measure/coverage.py [case ...]. All cases take three to four hours. The truth is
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
    return table(**keys, seed=SEEDS, target_width=0.03, max_blocks=4 * 10**6)[0]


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


def sum_rates(true=None, **keys):
    def table(**more):
        rows = slejax.simulate_rate(snr=SNR, progress=False, **keys | more).rows
        return [[row[key] for row in rows] for key in ("rate", "rate_low", "rate_high")]

    true = table(seed=SEEDS, target_width=0.004)[0] if true is None else true
    rate, low, high = np.swapaxes([table(seed=n) for n in range(SEEDS)], 0, 1)
    print("  true:", *(f"{bits:.3f}" for bits in true))
    print("  mean error:", *(f"{bits:.3f}" for bits in rate.mean(0) - true))
    print("  covered:", *(f"{share:.1%}" for share in ((low <= true) & (true <= high)).mean(0)))


def rate_gains(targets):
    """ci_opt over ZF on the default grid. The truth is from 100,000 blocks on a grid of 1 dB."""
    keys = {"K": 4, "precoders": ["zf", "ci_opt"], "progress": False}
    long = slejax.simulate_rate(snr="0:1:30", blocks=100_000, seed=SEEDS, **keys)
    runs = [slejax.simulate_rate(seed=seed, **keys) for seed in range(SEEDS)]
    for rate in targets:
        true, snr = long.gain_db("ci_opt", "zf", rate=rate), long.snr_for("zf", rate=rate)
        gaps = (run.gain_db("ci_opt", "zf", rate=rate, interval=True) for run in runs)
        _, low, high = np.transpose(list(gaps))
        error = np.sqrt(np.mean([(run.snr_for("zf", rate=rate) - snr) ** 2 for run in runs]))
        print(
            f"  {rate} bits: {true:.2f} dB; covered: {np.mean((low <= true) & (true <= high)):.1%}"
        )
        print(f"    median half-width {np.median(high - low) / 2:.2f}; snr_for's rms {error:.2f}")


KNOWN = {
    "exponential": (lambda H, s, x: abs(H[0, 0]) ** 2, 1),
    "its square": (lambda H, s, x: abs(H[0, 0]) ** 4, 2),
    "outage of 5%": (lambda H, s, x: abs(H[0, 0]) ** 2 < -np.log(0.95), 0.05),
}


def means(study, **keys):
    """Metrics with exact means, and ours, whose truth is from 100,000 blocks."""
    metrics = [{name: f for name, (f, _) in KNOWN.items()}, "papr", "beampattern_error"]
    keys = {"K": 4, "slots": 64, "precoders": "zf", "metrics": metrics, "progress": False, **keys}
    long = study(**keys | {"seed": SEEDS, "blocks": 100_000}).rows[0]
    rows = [study(seed=seed, **keys).rows[0] for seed in range(SEEDS)]
    for name in *KNOWN, *metrics[1:]:
        true = KNOWN[name][1] if name in KNOWN else long[name]
        share = np.mean([row[f"{name}_low"] <= true <= row[f"{name}_high"] for row in rows])
        print(f"  {name}: true {true:.4g}; covered: {share:.1%}")


def zf_4x4_rate():
    return true_rates.zf_sum_rate(true_rates.gaussian, 4, 4, SNR)


CI_OPT = {"K": 8, "precoders": "ci_opt"}
PILOTS = {"pilots": 4, "slots": 16, "estimator": "importance"}
VP = {"K": 4, "mod": "16qam", "precoders": "vp"}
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
    "pilots": lambda: rates(
        true_rates.with_pilots(4, 1, SNR), K=1, Mt=4, **PILOTS | {"pilots": 1}, **RAYLEIGH_ZF
    ),
    "pilots_qam": lambda: rates(
        K=4, Mt=6, mod="16qam", channel="rayleigh", csi_error=0.001, precoders="sle_cf", **PILOTS
    ),
    "vp": lambda: rates(channel="rayleigh", **VP),
    "vp_geometric": lambda: rates(**VP),
    "gain": lambda: gains(2, 16, 1e-3, "importance"),
    "gain_count": lambda: gains(2, 16, 1e-3, "count"),
    "rate_4x4": lambda: sum_rates(zf_4x4_rate(), K=4, **RAYLEIGH_ZF),
    "rate_blocks": lambda: sum_rates(zf_4x4_rate(), K=4, blocks=100, **RAYLEIGH_ZF),
    "rate_8x8": lambda: sum_rates(
        true_rates.zf_sum_rate(true_rates.geometric, 8, 16, SNR), K=8, mod="16qam", precoders="zf"
    ),
    "rate_ci_opt": lambda: sum_rates(K=4, mod="16qam", precoders="ci_opt"),
    "metrics_count": lambda: means(slejax.simulate, snr=10, channel="rayleigh", blocks=100),
    "metrics_trajectories": lambda: means(slejax.simulate, snr=10, blocks=100),
    "metrics_importance": lambda: means(slejax.simulate, snr=10, estimator="importance"),
    "metrics_rate": lambda: means(slejax.simulate_rate, snr=10),
    "metrics_power": lambda: means(slejax.simulate_power, target_db=10, channel="rayleigh"),
    "rate_gain": lambda: rate_gains([2, 4, 6, 7.2]),
}
print("SNR (dB):", *SNR)
for name in sys.argv[1:] or CASES:
    print(name)
    CASES[name]()
    sys.stdout.flush()
