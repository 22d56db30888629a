"""The paper's table of operation counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import slejax
from slejax.reproduce.flops import PRINTED, SIZES


@pytest.mark.parametrize("name", PRINTED)
def test_flops_give_the_printed_table_but_for_its_two_slips(name):
    counts = [slejax.flops(name, K, accuracy=1e-4) - 64_000 * (name == "sle_cf") for K in SIZES]
    assert_allclose(counts, PRINTED[name], rtol=1e-6)
    stated = [slejax.flops(name, K) for K in SIZES]
    assert np.allclose(stated, PRINTED[name], rtol=1e-6) == (name not in ("ci_opt", "sle_cf"))
