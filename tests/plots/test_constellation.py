"""The figure of what the users receive."""

from numpy.testing import assert_allclose
from support import case

import slejax


def test_received_constellation():
    H, s = case("16qam")
    ax = slejax.plot_constellation(H, s, "16qam", slejax.zf(H, s, "16qam"))
    assert_allclose(ax.lines[0].get_xydata() @ [1, 1j], s.ravel(), atol=1e-10)
    assert len(ax.patches) == 12  # Four corners and eight edges.
