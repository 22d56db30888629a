"""What can be checked of GPUs and TPUs without one: the programs that they would be given."""

import functools
import re

import jax
import numpy as np
import pytest
from support import ALL, case, precoder

import slejax
from slejax.algebra.batch import Batch
from slejax.constellation import table
from slejax.link import counting, traffic
from slejax.link.sending import Sent
from slejax.precoders.sle import SLE_CF


def check_lowering(function, arguments, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # Take the accelerators' tiles.
    with jax.enable_x64(False):
        exported = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments)
    text = exported.mlir_module()
    assert "custom_call" not in text and "callback" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.parametrize("name", ALL)
def test_precoders_lower(name, monkeypatch):
    check_lowering(precoder(name, "16qam"), case("16qam", blocks=2, slots=701), monkeypatch)


@pytest.mark.parametrize("rescale", ["slot", "block"])
def test_the_simulation_step_lowers(rescale, monkeypatch):
    mod = slejax.modulation("8psk")

    def whole_step(key, sigma):
        H = slejax.geometric_channel(key, 2, 4, 5)
        points = table(mod), np.uint32(mod.order)
        drawn = traffic._traffic(701, H, np.arange(2), np.uint32(0), *points, np.ones(2))
        sent = Sent.of(Batch(drawn.estimate, drawn.s, mod).precode(SLE_CF, 1.0, (5,)))
        return counting.count(mod, rescale, drawn, sent, sigma)

    check_lowering(
        functools.partial(whole_step, jax.random.key(0)), [np.ones(3, "f4")], monkeypatch
    )
