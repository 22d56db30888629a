"""How often the 95% interval holds the true BER, over 300 seeds.

Usage: python docs/measure/coverage.py. The true rate is that of 100,000 blocks of another seed.
"""

import warnings

import numpy as np

import slejax

warnings.simplefilter("ignore")
SEEDS, SNR = 300, [0, 10, 20, 30, 40]
KEYS = {"K": 8, "mod": "qpsk", "snr": SNR, "slots": 200, "precoders": "sle_cf", "progress": False}


def table(**keys):
    rows = slejax.simulate(**KEYS, **keys).rows
    return [[row[key] for row in rows] for key in ("ber", "ber_low", "ber_high", "effective_draws")]


print("SNR (dB):", *SNR)
for channel in ("geometric", "rayleigh"):
    true = np.array(table(channel=channel, blocks=100_000, seed=SEEDS)[0])
    for blocks in (100, 1000):
        runs = np.array([table(channel=channel, blocks=blocks, seed=seed) for seed in range(SEEDS)])
        _, low, high, draws = runs.swapaxes(0, 1)
        covered, warned = (low <= true) & (true <= high), draws < 5
        print(channel, blocks, "blocks, covered:", *(f"{share:.0%}" for share in covered.mean(0)))
        print("  fewer than 5 bad draws:", *(f"{share:.0%}" for share in warned.mean(0)))
        print(f"  covered, of all points with 5 or more: {covered[~warned].mean():.1%}", flush=True)
