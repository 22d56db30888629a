"""What it costs that a QAM receiver divides by the precoder's gain, and does not measure its own.

Usage: python docs/measure/qam_receivers.py. It takes about a minute. The three receivers are in
plain NumPy, and the second must agree with slejax.
"""

import numpy as np
from scipy import special
from true_rates import gaussian

import slejax

K, MT, ERROR, SNR_DB = 4, 48, 0.1, 12
LEVELS, BOUNDARIES = np.array([-3, -1, 1, 3]) / 10**0.5, np.array([-2, 0, 2]) / 10**0.5
WRONG_BITS = np.array([[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]])  # Gray labels.


def ber(y, sent, gain):
    """With the noise integrated. `sent` has the places in LEVELS of both parts of each symbol."""
    z, spread = y / gain, 10 ** (-SNR_DB / 20) / 2**0.5 / abs(gain)
    below = special.ndtr((BOUNDARIES - np.stack([z.real, z.imag])[..., None]) / spread[..., None])
    return (np.diff(below, prepend=0, append=1) * WRONG_BITS[sent]).sum(-1).mean() / 2


def trial(rng, count=20_000):
    H, sent = gaussian(rng, count, K, MT), rng.integers(4, size=(2, count, K))
    known = (1 - ERROR) ** 0.5 * H + ERROR**0.5 * gaussian(rng, *H.shape)
    W = np.linalg.solve(known @ known.conj().mT, known).conj().mT
    x = W @ (LEVELS[sent[0]] + 1j * LEVELS[sent[1]])[..., None]
    gain = 1 / np.linalg.norm(x, axis=1)
    y, own = gain * (H @ x)[..., 0], np.diagonal(H @ W, axis1=1, axis2=2)
    return [ber(y, sent, gain * factor) for factor in (1, (1 - ERROR) ** 0.5, own)]


rng = np.random.default_rng(0)
rates = np.mean([trial(rng) for _ in range(100)], 0)
names = ["The precoder's gain", "That times √(1 − ε)", "Each user's own complex gain"]
for name, rate in zip(names, rates, strict=True):
    print(f"{name}: {rate:.2e}")
keys = {"K": K, "Mt": MT, "mod": "16qam", "channel": "rayleigh", "csi_error": ERROR, "snr": SNR_DB}
(row,) = slejax.simulate(precoders="zf", target_width=0.05, progress=False, **keys).rows
print("slejax: {ber:.2e} ({ber_low:.2e} to {ber_high:.2e})".format_map(row))
