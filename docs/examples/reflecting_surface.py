"""Tune the phases of a reflecting surface for the greatest mean margin of the exact optimum."""

import jax
import jax.numpy as jnp
import optax

import slejax

jax.config.update("jax_enable_x64", True)
K, Mt, ELEMENTS = 4, 4, 32
keys = jax.random.split(jax.random.key(0), 5)
direct = 0.3 * slejax.rayleigh_channel(keys[0], 1, K, Mt)[0]
to_surface = slejax.rayleigh_channel(keys[1], 1, ELEMENTS, Mt)[0]
to_users = slejax.rayleigh_channel(keys[2], 1, K, ELEMENTS)[0] / ELEMENTS**0.5
points = jnp.asarray(slejax.modulation("8psk").points)
tuning, unseen = (jax.random.choice(key, points, (256, K)) for key in keys[3:])


@jax.jit
@jax.value_and_grad
def loss(phases, s):
    H = direct + (to_users * jnp.exp(1j * phases)) @ to_surface
    return -slejax.ci_opt(H, s, "8psk").margin.mean()


adam, phases = optax.adam(0.1), jnp.zeros(ELEMENTS)
state, before = adam.init(phases), -loss(phases, unseen)[0]
for _ in range(100):
    updates, state = adam.update(loss(phases, tuning)[1], state)
    phases = optax.apply_updates(phases, updates)
after = -loss(phases, unseen)[0]
print(f"Mean margin on unseen symbols: {before:.3f} before, {after:.3f} after")
