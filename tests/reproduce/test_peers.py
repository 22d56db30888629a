"""The benchmark's peers."""

import pytest
from numpy.testing import assert_allclose
from support import case

import slejax
from slejax.channels.models import Rayleigh
from slejax.reproduce import peers, timing


@pytest.mark.parametrize("name", [*peers.PEERS, "clarabel"])
def test_peers_agree_with_the_library(name):
    work = timing.Workload(Rayleigh(), *case("8psk"))
    build, own, _ = peers.PEERS.get(name, (peers.interior_point, "ci_opt", ""))
    margins = build(work).margins
    wanted = getattr(slejax, own)(work.H, work.s, "8psk").margin
    assert_allclose(margins, wanted[:, : margins.shape[1]], rtol=1e-6)
