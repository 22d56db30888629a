"""Precoders as a user would write them, in a module that can be imported."""

import flax.linen as nn
import jax.numpy as jnp

import slejax


def rise(V, outer):
    return outer * jnp.maximum(-V.sum(1) / V.diagonal(), 0)


def stepped(V, outer, step=0.5):
    return 1 + step * rise(V, outer)


push = slejax.from_rule(stepped)


def matched(H, s, mod, tilt=0.0, shape=abs):
    return s @ H.conj() + tilt * shape(s[:, :1])


class Linen(nn.Module):
    """It starts as ZF, so at first its output tells nothing of its layers."""

    width: int = 3
    activation: object = nn.tanh

    @nn.compact
    def __call__(self, V, outer):
        hidden = self.activation(nn.Dense(self.width)(rise(V, outer)[:, None]))
        return 1 + rise(V, outer) * nn.Dense(1, kernel_init=nn.initializers.zeros)(hidden)[:, 0]


class Around(nn.Module):
    """Its factors are `change` of the rise, the outer parts and one weight."""

    change: object

    @nn.compact
    def __call__(self, V, outer):
        return self.change(rise(V, outer), outer, self.param("w", nn.initializers.zeros, ()))


class Ridge(nn.Module):
    """RZF, with a factor on ρ that starts at `start`."""

    start: float = 1.0

    @nn.compact
    def __call__(self, H, s, noise_var):
        share = self.start * jnp.exp(self.param("w", nn.initializers.zeros, ()))
        gram = H @ H.conj().T + share * len(H) * noise_var * jnp.eye(len(H))
        return s @ jnp.linalg.solve(gram, H).conj()


class Whole(nn.Module):
    """It returns `change` of the channel, the symbols and one weight."""

    change: object

    @nn.compact
    def __call__(self, H, s):
        return self.change(H, s, self.param("w", nn.initializers.zeros, ()))


def log_margin(omega):
    return -jnp.log(omega[omega.argmin()])
