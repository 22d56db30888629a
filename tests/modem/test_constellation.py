import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import slejax

NAMES = ["qpsk", "8psk", "16psk", "64psk", "1024psk", "4qam", "16qam", "64qam", "256qam", "1024qam"]


def bits_of(labels, width):
    return (np.asarray(labels)[..., None] >> np.arange(width)[::-1]) & 1


@pytest.mark.parametrize("name", NAMES)
def test_points_are_the_textbook_ones_with_gray_labels(name):
    points = slejax.modulation(name).points
    assert np.abs(points[:, None] - literal.points(name)).min(0).max() < 1e-12
    assert len(points) == len(literal.points(name))
    distance = np.abs(points[:, None] - points)
    a, b = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert (np.bitwise_count(a ^ b) == 1).all()


@pytest.mark.parametrize("name", NAMES)
def test_detection_finds_the_nearest_point(name):
    mod, y = slejax.modulation(name), 1.2 * literal.rayleigh(np.random.default_rng(0), 3000)
    nearest = np.abs(y[:, None] - mod.points).argmin(1)
    bits = bits_of(nearest, mod.bits_per_symbol).ravel()
    assert (mod.demodulate(y) == bits).all()
    assert_allclose(mod.modulate(bits), mod.points[nearest])


@pytest.mark.parametrize("name", NAMES)
def test_split(name):
    mod = slejax.modulation(name)
    (e, outer), wanted = mod.split(mod.points), literal.split(mod.points, name)
    assert_allclose(e, wanted[0], atol=1e-12)
    assert (outer == wanted[1]).all()


def test_bad_bits():
    with pytest.raises(ValueError, match="4 bits a symbol"):
        slejax.modulation("16qam").modulate([0, 1, 1])
    with pytest.raises(ValueError, match="only 0 and 1"):
        slejax.modulation("qpsk").modulate([0, 2])
