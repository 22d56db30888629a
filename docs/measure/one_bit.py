"""The 1-bit precoders against published counts, each other, and an exhaustive search.

Usage: python docs/measure/one_bit.py [COUNTS.csv]. That file has the columns precoder, K, Mt,
snr_db, ber and bit_errors, for QPSK. It takes about a quarter of an hour.
"""

import itertools
import sys

import jax
import numpy as np

import slejax

jax.config.update("jax_enable_x64", True)
ALL = ["zf", "c2po", "squid", "ci_constrained"]


def simulate(**keys):
    link = {"K": 16, "channel": "rayleigh", "transmitter": "one_bit", "progress": False}
    return slejax.simulate(**link | keys)


for path in sys.argv[1:]:
    counts = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    for name, Mt in dict.fromkeys(counts[["precoder", "Mt"]].tolist()):
        own = counts[(counts["precoder"] == name) & (counts["Mt"] == Mt)]
        ours = [row["ber"] for row in simulate(Mt=Mt, snr=own["snr_db"], precoders=name).rows]
        excess = ours / own["ber"] - 1
        points = zip(own["snr_db"], excess, excess * own["bit_errors"] ** 0.5, strict=True)
        print(name, Mt, *(f"{x} dB {share:+.1%} ({z:+.1f}σ)," for x, share, z in points))

for Mt, snr in (64, 10), (128, 4):
    rows = simulate(Mt=Mt, snr=snr, precoders=ALL).rows
    print(f"QPSK, 16 × {Mt}, {snr} dB:", *(f"{row['precoder']} {row['ber']:.2e}" for row in rows))
qam = simulate(
    Mt=256, mod="16qam", snr=[6, 7, 8, 9, 10], precoders=ALL[1:], estimator="importance", blocks=256
)
print("16QAM, 16 × 256, dB for 1e-3:", *(f"{n} {qam.snr_for(n, 1e-3):.2f}" for n in ALL[1:]))

signs = np.array(list(itertools.product([-0.25, 0.25], repeat=16)))
H = np.asarray(slejax.rayleigh_channel(jax.random.key(0), 500, 2, 8))
for mod in map(slejax.modulation, ("qpsk", "8psk")):
    s = np.random.default_rng(0).choice(mod.points, (500, 1, 2))
    received = ((signs[:, :8] + 1j * signs[:, 8:]) @ h.T / z for h, z in zip(H, s, strict=True))
    best = [(y.real - abs(y.imag) / np.tan(np.pi / mod.order)).min(1).max() for y in received]
    found = slejax.ci_constrained(H, s, mod, transmitter="one_bit").margin
    print(f"{mod.name}, 2 × 8: {found.mean() / np.mean(best):.1%} of an exhaustive search's margin")
