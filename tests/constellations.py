"""Constellations as a user would bring them, in a module that can be imported."""

import numpy as np

import slejax

# Four of its points lie on the hull's edges, right where their normals from the origin meet them.
STAR = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 2, -2, 2j, -2j])


def drawn(order, seed=0):
    points = np.random.default_rng(seed).normal(size=(order, 2)) @ [1, 1j]
    return slejax.modulation(points - points.mean())


def named(name):
    own = {"star": STAR, "circle": np.exp(1j * np.array([0, 1, 2.5, 4.5]))}
    return (
        drawn(int(name[6:]))
        if name.startswith("random")
        else slejax.modulation(own.get(name, name))
    )
