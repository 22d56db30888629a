"""Users' precoders with rare failures whose probability is known."""

import jax.numpy as jnp

K, MT, SNR = 2, 16, [0, 12, 15]


def zero_forcing(H, s, mod):
    return s @ jnp.linalg.solve(H @ H.conj().T, H).conj()


def failing_when(condition):
    """ZF, but with every bit wrong on the channels that meet the condition."""
    return lambda H, s, mod: jnp.where(condition(H), -1, 1) * zero_forcing(H, s, mod)


# No tilt makes one bin of the antennas' spectrum large.
overflowing_fft = failing_when(lambda H: jnp.abs(jnp.fft.fft(H, norm="ortho")).max() ** 2 > 22)
