"""The jobs whose folders commit 8342bae wrote to release/third. Never change one."""

import functools

import jax.numpy as jnp
import literal
import networks
import numpy as np

import slejax

_STORED = literal.rayleigh(np.random.RandomState(0), 40, 4, 4)
_COUNTED = {"K": 4, "snr": [0, 10, 20], "blocks": 700, "slots": 200, "precoders": ["zf", "sle_cf"]}
_WEIGHTED = {"K": 4, "snr": [0, 10, 20], "precoders": ["zf", "sle_cf"]}
_RATES = {"K": 4, "snr": [0, 10, 20], "precoders": ["zf", "sle_cf", "capacity"]}
_POWER = {"K": 4, "target_db": [0, 10], "blocks": 700, "precoders": ["zf", "sinr_beamformer"]}


def traced(H, s, mod):
    return s @ jnp.linalg.pinv(H).T


@slejax.from_numpy
def on_host(H, s, mod, noise_var):
    return s @ np.linalg.solve(H @ H.conj().T + len(H) * noise_var * np.eye(len(H)), H).conj()


_USERS = [traced, on_host, {"push": {"_target_": "networks.push", "step": 0.3}}]
_USERS += [{"two": functools.partial(slejax.sle_cf, iterations=2)}]

JOBS = {
    "counted": (slejax.simulate, _COUNTED | {"mod": "16qam", "rescale": "block"}),
    "one_bit": (slejax.simulate, _COUNTED | {"transmitter": "one_bit", "csi_error": 0.01}),
    "unequal": (slejax.simulate, _COUNTED | {"path_loss_db": [0, 3, 10, 6], "channel": "rayleigh"}),
    "stored": (slejax.simulate, _COUNTED | {"channel": _STORED, "blocks": None}),
    "weighted": (slejax.simulate, _WEIGHTED),
    "rayleigh": (slejax.simulate, _WEIGHTED | {"channel": "rayleigh", "mod": "8psk"}),
    "inexact": (slejax.simulate, _WEIGHTED | {"K": 2, "Mt": 4, "csi_error": 0.1}),
    "users": (slejax.simulate, _COUNTED | {"precoders": _USERS}),
    "network": (slejax.simulate, _COUNTED | {"precoders": [networks.Linen(), "zf"]}),
    "multirun": (slejax.sweep, _COUNTED | {"blocks": 40, "R": [1, 2]}),
    "rates": (slejax.simulate_rate, _RATES),
    "plain_rates": (slejax.simulate_rate, _RATES | {"blocks": 700, "channel": "rayleigh"}),
    "power": (slejax.simulate_power, _POWER | {"target_offset_db": [0, 1, 2, 3]}),
}
