"""The paper's T, and its extrapolation."""

import literal
import pytest
from numpy.testing import assert_allclose
from support import case, each_slot

import slejax


@pytest.mark.parametrize("mod", ["8psk", "16qam"])
def test_coupling_and_extrapolation(mod):
    H, s = case(mod)
    T = slejax.coupling_matrix(H, s, mod)
    assert_allclose(T, each_slot(lambda h, s: literal.coupling(h, s, mod), H, s), atol=1e-11)
    assert_allclose(slejax.extrapolate(T[:, :1], s[:, :1], s, mod), T, atol=1e-11)
