"""Lay our symbol error rates over those of Wang et al., arXiv 2210.00167, Fig. 4.

Usage: python docs/measure/published.py CURVES.csv. The file has the published values in the columns
snr_db, zf, rzf, ci_opt and ci_mmse. Writes published.png here.
"""

import sys

import numpy as np

import slejax

curves = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
names, snr = list(curves.dtype.names[1:]), curves["snr_db"]
results = slejax.simulate(
    K=12,
    mod="16qam",
    channel="rayleigh",
    rescale="block",
    blocks=2000,
    slots=1000,
    snr=snr,
    precoders=names,
)
ax = results.plot(metric="ser")
for name in names:
    ours = np.array([row["ser"] for row in results.rows if row["precoder"] == name])
    print(
        name,
        *(f"{x:g} dB {ratio - 1:+.1%}," for x, ratio in zip(snr, ours / curves[name], strict=True)),
    )
    (dots,) = ax.plot(snr, curves[name], ".", color="red", markersize=4)
dots.set_label("Wang et al., arXiv 2210.00167")
ax.legend(fontsize=8)
ax.set_ylim(bottom=3e-5)
ax.figure.savefig("published.png", dpi=150)
