"""The time of a precoder with other constellations, over its time with 16QAM.

Usage: python docs/measure/constellations.py. Set SLEJAX_KERNEL=0 for the definition.
"""

import time

import jax
import numpy as np

import slejax

jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
MODS = [*map(slejax.modulation, ["16qam", "16apsk", "32apsk", "32qam", "128qam", "bpsk"])]
MODS.append(slejax.modulation(rng.normal(size=(1024, 2))))

print("K precoder", *(mod.name for mod in MODS))
for K in 4, 8, 12:
    H = slejax.rayleigh_channel(jax.random.key(0), 8, K, K)
    symbols = [jax.device_put(rng.choice(mod.points, (8, 8000, K))) for mod in MODS]
    for precoder in slejax.zf, slejax.sle_cf, slejax.ci_opt:
        times = np.zeros((30, len(MODS)))
        for turn, i in np.ndindex(times.shape):
            start = time.perf_counter()
            jax.block_until_ready(precoder(H, symbols[i], MODS[i]))
            times[turn, i] = time.perf_counter() - start
        print(K, precoder.__name__, *np.median(times[1:] / times[1:, :1], 0).round(2), flush=True)
