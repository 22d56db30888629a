"""How far `snr_for` is from ZF's exact SNR for a BER of 1e-3, on Rayleigh channels, over 20 seeds.

Usage: python docs/measure/snr_for.py. It takes about ten minutes.
"""

import numpy as np
import true_rates

import slejax

FINE = np.arange(-5, 45, 0.1)
ALONE = {"precoders": "zf"}
for Mt, keys in [(4, {}), (4, ALONE), (4, {**ALONE, "target_width": 0.04}), (5, ALONE), (8, ALONE)]:
    true = true_rates.snr_for(FINE, true_rates.zf(4, Mt, FINE), 1e-3)
    runs = (
        slejax.simulate(K=4, Mt=Mt, channel="rayleigh", seed=seed, progress=False, **keys)
        for seed in range(20)
    )
    errors = np.array([run.snr_for("zf", 1e-3) - true for run in runs])
    print(Mt, keys, f"rms {np.sqrt(np.mean(errors**2)):.2f}, most {np.abs(errors).max():.2f} dB")
