"""Each tilt's ratio is the density of what it really draws."""

import functools
import re

import jax
import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from support import link

from slejax.sampling.importance.drawing import draw_weighted
from slejax.sampling.importance.latent import draw_latent
from slejax.sampling.importance.mixture import Component, Mixture, tilt_named, tilts_for
from slejax.sampling.importance.sizes import log_sphere_mean

RAYLEIGH = {"channel": "rayleigh", "K": 3, "Mt": 6}
GEOMETRIC = {"channel": {"name": "geometric", "paths": 2, "grid": 4}, "K": 3, "Mt": 6}
FINER = {**GEOMETRIC, "channel": {"name": "geometric", "paths": 3, "grid": 16}}
ROWS = {"channel": functools.partial(models.uneven, L=2), "K": 3, "Mt": 6}
SIZES = {"strong channel": 0.25, "weak user": -0.7, "weak antenna": -0.9}
SIZES |= {"strong entry": 1.3, "large number": 2.2}
SIZES |= {"weak entry: 7": -2.0, "weak antenna: 0 4": -0.9, "strong user: 1": 0.7}
CASES = [
    *((keys, *each) for keys in (RAYLEIGH, GEOMETRIC) for each in SIZES.items()),
    (ROWS, "weak antenna: 0 4", -0.9),
    (ROWS, "strong entry", 1.3),
    (RAYLEIGH, "strong direction", 0.5),
    (RAYLEIGH, "weak direction", -0.7),
    (RAYLEIGH, "similar users", 0.5),
    (RAYLEIGH, "interference", 0.7),
    ({**RAYLEIGH, "mod": "16qam", "Mt": 32}, "interference", 1.0),
    ({**RAYLEIGH, "transmitter": "one_bit"}, "distortion", 0.4),
    ({**RAYLEIGH, "transmitter": "constant_envelope"}, "distortion", 0.4),
    (GEOMETRIC, "one angle", 1.0),
    (GEOMETRIC, "few angles", 3.0),
    (GEOMETRIC, "one beam", 3.0),
    (GEOMETRIC, "weak user in a beam", 1.0),
    (FINER, "shared beams", 0.5),
    (FINER, "covered paths", 0.5),
    ({**FINER, "csi_error": 0.3}, "covered paths", 2.0),
    ({**GEOMETRIC, "csi_error": 0.3}, "shared beams", 2.0),
    ({**GEOMETRIC, "csi_error": 0.3}, "weak user in a beam", 3.0),
    ({**GEOMETRIC, "csi_error": 0.5}, "strong entry", 1.3),
]


# An eigenvector's phase is free, so with these a trace draws other blocks of the same law.
BY_EIGENVECTORS = "one beam", "weak user in a beam", "shared beams", "covered paths"
IN_JAX = [(*case, jax.jit) for case in CASES if case[1] in BY_EIGENVECTORS]


@pytest.mark.parametrize(
    "keys, name, strength, wrap",
    [
        pytest.param(*c, lambda f: f, marks=[pytest.mark.thorough] * ("csi_error" in c[0]))
        for c in CASES
    ]
    + [pytest.param(*case, marks=pytest.mark.thorough) for case in IN_JAX],
)
def test_a_tilt_draws_what_its_ratio_says(keys, name, strength, wrap):
    """With r the ratio, tilted blocks' 1 / (1 + r) has the mean of plain ones' r / (1 + r)."""
    own = link(estimator="importance", slots=2, rescale="slot", precoders="zf", **keys)
    tilt, blocks = tilt_named(own, name), 2**14

    def ratios(mixture, first, plain):
        @wrap
        def drawn(first):
            latent = draw_latent(own, mixture, first, blocks)
            realised = latent.realised(latent.variates.gains, latent.s)
            return tilt.log_ratios(realised, np.array([strength])), latent.variates.choices

        found, choices = map(np.asarray, drawn(first))
        found = found[:, 0, 0] if tilt.follows_symbols else found[:, 0]
        return found[choices[:, 0] < 0.2] if plain else found

    tilted = special.expit(-ratios(Mixture(own, [Component(name, strength, 1.0)]), 0, False))
    plain = special.expit(ratios(Mixture(own), blocks, True))
    error = np.hypot(*(each.std() / len(each) ** 0.5 for each in (tilted, plain)))
    assert abs(tilted.mean() - plain.mean()) < 4 * error
    assert tilted.mean() < 0.5 - 10 * error  # The two laws do differ.


@pytest.mark.thorough
@pytest.mark.parametrize(
    "keys",
    [
        {**RAYLEIGH, "transmitter": "one_bit"},
        {**RAYLEIGH, "transmitter": "constant_envelope", "mod": "16qam"},
        FINER,
        {**FINER, "csi_error": 0.3},
    ],
)
def test_the_other_tilts_draw_the_same_inside_one_program(keys, on_definition):
    own = link(estimator="importance", slots=2, precoders="zf", **keys)
    tilts = {name: each for name, each in tilts_for(own).items() if name not in BY_EIGENVECTORS}
    middle = {name: each.strengths[len(each.strengths) // 2] for name, each in tilts.items()}
    mixture = Mixture(own, [Component(*each, 0.9 / len(tilts)) for each in middle.items()])
    on_host = draw_weighted(own, mixture, 256, 256)
    traced = jax.jit(lambda first: draw_weighted(own, mixture, first, 256))(256)
    assert (on_host.extreme == traced.extreme).all() and 0.8 < on_host.extreme.mean() < 1
    assert_allclose(traced.estimate, on_host.estimate, atol=1e-5)  # The gains are float32.
    assert_allclose(traced.weights, on_host.weights, 1e-3, 1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        {**RAYLEIGH, "transmitter": "one_bit"},
        {**FINER, "csi_error": 0.3},
        {**ROWS, "channel": models.uneven, "Mt": 5},
    ],
)
def test_a_traced_draw_calls_lapack_on_one_matrix_at_a_time(keys, on_cpu, on_definition):
    """Two batched calls in one program can wait for each other's threads for ever."""
    own = link(estimator="importance", slots=2, precoders="zf", **keys)
    every = [Component(name, each.strengths[0], 0.01) for name, each in tilts_for(own).items()]
    lowered = jax.jit(lambda first: draw_weighted(own, Mixture(own, every), first, 8)).lower(0)
    shapes = re.findall(r"custom_call @lapack.* : \(tensor<((?:\d+x)*)", lowered.as_text())
    assert {shape.count("x") for shape in shapes} == {2}


@pytest.mark.parametrize("K, size", [(2, 0.1), (2, 900), (3, -40), (8, 3), (64, 50), (256, 400)])
def test_the_mean_over_the_sphere(K, size):
    """With one x apart from the others, that is Kummer's function."""
    x = np.r_[size, np.zeros(K - 1)]
    wanted = np.log(special.hyp1f1(1, K, size)) if size < 500 else size - np.log(size)
    assert_allclose(log_sphere_mean(x + 7), wanted + 7, atol=1e-5, rtol=0)
