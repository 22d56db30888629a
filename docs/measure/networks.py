"""The networks' loss against the optimum, and how one set of sle_net_plus weights carries over.

Usage: python docs/measure/networks.py [K ...]. Writes networks.csv and transfer.png here.
"""

import csv
import itertools
import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

import slejax

jax.config.update("jax_enable_x64", True)
SIZES = [int(K) for K in sys.argv[1:]] or [4, 8, 12, 16, 20]
CHANNELS = {"geometric": slejax.geometric_channel, "rayleigh": slejax.rayleigh_channel}
MODS = ["qpsk", "8psk", "16qam"]
BLOCKS, SLOTS = 2000, 16

one_set = slejax.train_net("8psk", 8, variant="sle_net_plus", channel="rayleigh")
rows = []
for K, mod, channel in itertools.product(SIZES, MODS, CHANNELS):
    H = CHANNELS[channel](jax.random.key(1), BLOCKS, K, K)
    s = np.random.default_rng(2).choice(slejax.modulation(mod).points, (BLOCKS, SLOTS, K))
    net, plus = (
        slejax.train_net(mod, K, variant=v, channel=channel) for v in ("sle_net", "sle_net_plus")
    )
    outs = {
        "sle_net": slejax.sle_net(H, s, mod, net),
        "sle_cf": slejax.sle_cf(H, s, mod),
        "sle_net_plus": slejax.sle_net_plus(H, s, mod, plus),
        "one_set": slejax.sle_net_plus(H, s, mod, one_set),
    }
    best = np.asarray(slejax.ci_opt(H, s, mod).margin)
    lost = {name: float(np.mean(20 * np.log10(best / out.margin))) for name, out in outs.items()}
    rows.append({"channel": channel, "mod": mod, "K": K, **lost})
    print(channel, mod, K, *(f"{name} {dB:.3f}" for name, dB in lost.items()), flush=True)

with open("networks.csv", "w", newline="") as file:
    writer = csv.DictWriter(file, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)

LINES = {
    "sle_net": ("D:", "#009E73", "SLE-Net, trained for each point"),
    "sle_cf": ("o-", "#D55E00", "SLE-CF"),
    "sle_net_plus": ("P-.", "#CC79A7", "SLE-Net+, trained for each point"),
    "one_set": ("p--", "#332288", "SLE-Net+, one set (8PSK, K = 8, Rayleigh)"),
}
figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharex=True, sharey=True, layout="constrained")
for ax, (channel, mod) in zip(axes.flat, itertools.product(CHANNELS, MODS), strict=True):
    own = [row for row in rows if (row["channel"], row["mod"]) == (channel, mod)]
    for name, (look, colour, label) in LINES.items():
        ax.plot(SIZES, [row[name] for row in own], look, color=colour, mfc="none", label=label)
    ax.set(title=f"{mod.upper()}, {channel}", xticks=SIZES)
    ax.grid(color="0.87")
axes[0, 2].legend(fontsize=8)
figure.supxlabel("Users, K")
figure.supylabel("Mean margin lost against CI-OPT (dB)")
figure.suptitle(f"Mt = K, R = 5, perfect CSI, {BLOCKS:,} unseen blocks of {SLOTS} slots", size=10)
figure.savefig("transfer.png", dpi=110)
