"""Error floors: from an inexact estimate of the channel, from MRT, and from 1-bit antennas."""

import literal
import numpy as np
import pytest
from failing import zero_forcing
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from support import column, simulate, weighted


@pytest.mark.parametrize("precoder", ["zf", pytest.param(zero_forcing, marks=pytest.mark.thorough)])
def test_an_inexact_estimate_of_a_rayleigh_channel(precoder):
    keys = {"K": 2, "Mt": 16, "channel": "rayleigh", "csi_error": 0.1, "snr": [10, 40]}
    results = weighted(precoders=precoder, **keys)
    same_snr = 10 * np.log10(0.9 / (0.1 + 10 ** (-np.array(keys["snr"]) / 10)))
    assert_allclose(literal.zf_ber(2, 16, same_snr)[1], 1.82e-9, rtol=0.01)
    assert_allclose(column(results, "ber"), literal.zf_ber(2, 16, same_snr), rtol=0.2)
    assert set(column(results, "state")) == {"converged"} and results.rows[0]["blocks"] < 20_000


@pytest.mark.thorough
@pytest.mark.parametrize("K, Mt, error, wanted", [(2, 16, 0.1, 1.9e-5), (4, 8, 0.01, 1.4e-5)])
def test_an_inexact_estimate_of_a_geometric_channel_needs_few_blocks(K, Mt, error, wanted):
    """The rates are from the plain draws of docs/measure/true_rates.py."""
    (row,) = weighted(K=K, Mt=Mt, csi_error=error, snr=40, precoders="zf").rows
    assert row["state"] == "converged" and row["blocks"] < 50_000
    assert_allclose(row["ber"], wanted, rtol=0.2)


@pytest.mark.thorough
@pytest.mark.parametrize("channel", ["rayleigh", "geometric"])
@pytest.mark.parametrize(
    "keys",
    [
        {"mod": "16qam", "rescale": "block", "path_loss_db": [0, 3, 6, 9]},
        {"mod": "8psk", "transmitter": "per_antenna"},
    ],
)
def test_the_integrated_error_agrees_with_counting(channel, keys):
    """Here ‖x‖ is not 1, and the users are unequal."""
    keys = {"Mt": 6, "csi_error": 0.05, "channel": channel, "snr": [15, 40], **keys}
    counted, found = (
        simulate(estimator=name, blocks=blocks, slots=16, precoders="zf", **keys)
        for name, blocks in (("count", 8000), ("importance", 4000))
    )
    if "path_loss_db" in keys:
        counted, found = counted.per_user(), found.per_user()
    for old, new in zip(counted.rows, found.rows, strict=True):
        widths = [row["ber_high"] - row["ber_low"] for row in (old, new)]
        assert abs(new["ber"] - old["ber"]) < np.hypot(*widths) < 0.3 * old["ber"]


@pytest.mark.thorough
def test_mrt_for_two_users():
    """A bit is wrong if the row's energy g is under a real N(0, g) from the other user."""
    (row,) = weighted(K=2, Mt=32, channel="rayleigh", snr=100, precoders="mrt").rows
    wanted = integrate.quad(lambda g: stats.gamma(32).pdf(g) * special.ndtr(-(g**0.5)), 0, 99)[0]
    assert row["state"] == "converged" and row["blocks"] < 30_000
    assert_allclose(row["ber"], wanted, rtol=0.2)


@pytest.mark.thorough
def test_one_bit_zf():
    keys = {"Mt": 32, "channel": "rayleigh", "snr": 100, "transmitter": "one_bit"}
    (row,) = weighted(precoders="zf", **keys).rows
    (counted,) = simulate(precoders="zf", blocks=40_000, slots=16, **keys).rows
    assert row["state"] == "converged" and row["blocks"] < 40_000
    assert_allclose(row["ber"], counted["ber"], rtol=0.2)


@pytest.mark.thorough
def test_a_capped_run_is_told_how_many_blocks_would_do():
    keys = {"channel": "rayleigh", "precoders": "zf", "snr": 20, "target_width": 0.05}
    with pytest.warns(UserWarning, match="Raise max_blocks to about") as caught:
        weighted(max_blocks=2000, **keys)
    words = str(caught.pop(UserWarning).message).split("about ")[1].split(",")
    (row,) = weighted(max_blocks=2 * int(words[0]), **keys).rows
    assert row["state"] == "converged" and row["blocks"] > int(words[0]) / 2
