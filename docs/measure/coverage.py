"""How often the 95% interval holds the true BER, over 200 seeds, with the stopping rule in force.

Usage: python docs/measure/coverage.py. It takes most of an hour. For ZF on Rayleigh channels the
true rate is exact. Elsewhere it is that of a run with another seed, to ±1.5%.
"""

import warnings

import numpy as np
from scipy import special

import slejax

warnings.simplefilter("ignore")
SEEDS, SNR = 200, np.array([0, 10, 20, 30, 40])
CASES = [
    {"channel": "rayleigh", "K": 4, "Mt": 4, "precoders": "zf"},
    {"channel": "rayleigh", "K": 4, "Mt": 6, "precoders": "zf"},
    {"channel": "geometric", "K": 4, "mod": "16qam", "precoders": "sle_cf"},
    {"channel": "geometric", "K": 8, "precoders": "ci_opt"},
    {"channel": "geometric", "K": 2, "Mt": 8, "precoders": "zf"},
]


def table(**keys):
    rows = slejax.simulate(snr=SNR, progress=False, **keys).rows
    return [[row[key] for row in rows] for key in ("ber", "ber_low", "ber_high", "doubtful")]


def truth(case):
    if case["channel"] == "geometric":
        return table(**case, seed=SEEDS, target_width=0.03, max_blocks=10**6)[0]
    snr, branches = 10 ** (SNR / 10) / case["K"] / 2, case["Mt"] - case["K"] + 1
    return special.betainc(branches, branches, (1 - np.sqrt(snr / (1 + snr))) / 2)


def report(label, true, **keys):
    _, low, high, doubtful = np.swapaxes([table(**keys, seed=n) for n in range(SEEDS)], 0, 1)
    covered = (low <= true) & (true <= high)
    print(f"  {label}, covered:", *(f"{share:.1%}" for share in covered.mean(0)))
    print("    doubtful:", *(f"{share:.0%}" for share in doubtful.mean(0)), flush=True)


print("SNR (dB):", *SNR)
for case in CASES:
    true = truth(case)
    print(case, *(f"{rate:.2e}" for rate in true))
    report("importance", true, **case)
    if case["K"] == 8:
        report("count, 100 blocks", true, **case, blocks=100, slots=200)
