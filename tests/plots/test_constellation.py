"""The figure of what the users receive."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from support import case

import slejax


def test_received_constellation():
    H, s = case("16qam")
    ax = slejax.plot_constellation(H, s, "16qam", slejax.zf(H, s, "16qam"))
    assert_allclose(ax.lines[0].get_xydata() @ [1, 1j], s.ravel(), atol=1e-10)
    assert len(ax.patches) == 12  # Four corners and eight edges.


@pytest.mark.parametrize("name, regions", [("bpsk", 2), ("16apsk", 12), ("32qam", 16)])
def test_the_optimum_arrives_inside_the_regions(name, regions):
    mod = slejax.modulation(name)
    H, s = case("qpsk")[0], np.random.default_rng(0).choice(mod.points, (4, 100, 4))
    ax = slejax.plot_constellation(H, s, mod, slejax.ci_opt(H, s, mod))
    y = ax.lines[0].get_xydata() @ [1, 1j]
    moved = y[(abs(y - s.ravel()) > 1e-6) & (abs(y) < 3)]
    assert len(ax.patches) == regions and len(moved) > 30
    corners = [np.c_[each.get_xy(), np.ones(len(each.get_xy()))].T for each in ax.patches]
    for point in moved:
        assert min(scipy.optimize.nnls(c, [point.real, point.imag, 1])[1] for c in corners) < 1e-6
