"""Lay our symbol error rates over those of Wang et al., arXiv 2210.00167, Fig. 4.

Usage: python docs/measure/published.py. Writes published.png here.
"""

import numpy as np

import slejax

# Read from Fig. 4 of Y. Wang, W. Wang, L. You, C. G. Tsinos and S. Jin, "Weighted MMSE Precoding
# for Constructive Interference Region". Their MMSE is rzf, and their CI-ZF is ci_opt.
snr = [5, 10, 15, 20, 25, 30, 35, 40]
curves = {
    "zf": [0.8756, 0.8137, 0.6866, 0.4659, 0.2223, 8.032e-2, 2.650e-2, 8.772e-3],
    "rzf": [0.7416, 0.5969, 0.4144, 0.2263, 8.819e-2, 2.717e-2, 8.301e-3, 2.629e-3],
    "ci_opt": [0.8235, 0.7230, 0.5365, 0.2632, 5.837e-2, 7.122e-3, 1.538e-3, 4.327e-4],
    "ci_mmse": [0.7402, 0.5863, 0.3780, 0.1542, 2.577e-2, 2.285e-3, 3.749e-4, 8.923e-5],
}
names = list(curves)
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
    (dots,) = ax.plot(snr, curves[name], ".", color="red", markersize=4, zorder=3)
dots.set_label("Wang et al., arXiv 2210.00167")
ax.legend(fontsize=8)
ax.set_ylim(bottom=3e-5)
ax.figure.savefig("published.png", dpi=150)
