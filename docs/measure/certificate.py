"""The share of usable slots that ci_opt certifies, against the channel's condition number.

Usage: python docs/measure/certificate.py. Half the channels have one small singular value, and half
have singular values that fall off geometrically. A slot is usable if its margin is above 0.01.
"""

import itertools

import jax
import numpy as np

import slejax

jax.config.update("jax_enable_x64", True)
BLOCKS, SLOTS, K = 40, 100, 12
rng = np.random.default_rng(0)

for mod, cond in itertools.product(["qpsk", "8psk", "16qam", "64qam"], [1e2, 1e3, 1e4, 1e5, 1e6]):
    left, _, right = np.linalg.svd(rng.normal(size=(BLOCKS, K, K, 2)) @ [1, 1j])
    values = np.ones((BLOCKS, K))
    values[::2, -1], values[1::2] = 1 / cond, np.geomspace(1, 1 / cond, K)
    values *= K / np.linalg.norm(values, axis=1, keepdims=True)
    H = (left * values[:, None] @ right).astype(np.complex64)
    s = rng.choice(slejax.modulation(mod).points, (BLOCKS, SLOTS, K))
    double, single = (
        slejax.ci_opt(H.astype(complex), s, mod),
        slejax.ci_opt(H, s.astype(H.dtype), mod),
    )
    usable = np.asarray(double.margin > 0.01)
    error = np.abs(single.margin / double.margin - 1)[(single.status == 0) & (double.status == 0)]
    shares = (np.mean(out.status[usable] == 0) for out in (double, single))
    print(
        f"{mod} cond {cond:.0e}: {usable.sum()} usable;",
        "OK in float64 {:.2%}, in float32 {:.2%};".format(*shares),
        f"worst float32 error where OK {error.max():.1e}",
    )
