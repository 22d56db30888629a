"""Null an eavesdropper, whose channel reaches the precoder and the metric as `side`."""

import jax

import slejax


def overheard(key, K, Mt):  # Rayleigh users, and the eavesdropper's row.
    return slejax.GaussianRows(0, jax.numpy.eye(Mt)[None]), jax.random.normal(key, (Mt,), complex)


def nulling(H, s, mod, side):  # The optimum among the signals that it does not receive.
    unheard = H - (H @ side.conj())[:, None] * side / (side @ side.conj())
    return slejax.ci_opt(unheard, s, mod)


leak = {"leak": lambda H, s, x, side: (abs(x @ side) ** 2).mean()}
link = {"K": 4, "Mt": 6, "snr": [5, 15], "channel": overheard}
results = slejax.simulate(**link, precoders=["ci_opt", nulling], metrics=[leak])
print(results)
