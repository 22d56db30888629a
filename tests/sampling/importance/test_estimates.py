"""The importance estimator against exact formulas, plain counting and reference rates.

A rate may be off by the full width of its interval, which is four standard errors.
"""

import itertools

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import column, link, shared, simulate, table, weighted

import slejax
from slejax._util.draws import stream
from slejax.sampling.importance.drawing import draw_weighted
from slejax.sampling.importance.mixture import Mixture


def assert_close(results, wanted, slack=0):
    ber, low, high = (np.array(column(results, key)) for key in ("ber", "ber_low", "ber_high"))
    assert (np.abs(ber - wanted) < np.hypot(high - low, slack)).all(), ber / wanted


@pytest.mark.parametrize(
    "Mt, snr, precision",
    [(4, [0, 60, 125], "float64"), (32, [0, 5, 9], "float64"), (4, [0, 30, 60], "float32")],
)
def test_zf_on_rayleigh_channels_is_maximal_ratio_combining(Mt, snr, precision):
    results = weighted(channel="rayleigh", Mt=Mt, snr=snr, precoders="zf", precision=precision)
    wanted = literal.zf_ber(4, Mt, snr)
    assert set(column(results, "state")) == {"converged"} and not any(column(results, "doubtful"))
    assert (wanted[-1] < 1e-9) == (precision == "float64")
    assert_close(results, wanted)
    assert all(row["ber_high"] - row["ber_low"] <= 0.2 * row["ber"] for row in results.rows)


@pytest.mark.thorough
@pytest.mark.parametrize("Mt, paths", [(4, 3), (2, 4)])
def test_one_user_on_a_geometric_channel(Mt, paths):
    """Given the angles, Craig's form of Q makes the rate an integral of a determinant."""
    grid, snr = 12, np.array([0, 30, 70])
    n = np.array([(0, *rest) for rest in itertools.product(range(grid), repeat=paths - 1)])
    A = np.exp(2j * np.pi / grid * n[..., None] * np.arange(Mt))
    powers = np.maximum(np.linalg.eigvalsh(A @ A.conj().mT), 0) / paths
    sines = np.sin((np.arange(100) + 0.5) * np.pi / 200)[:, None, None]
    wanted = [np.mean(1 / (1 + g / 2 * powers / sines**2).prod(-1)) / 2 for g in 10 ** (snr / 10)]
    channel = {"name": "geometric", "paths": paths, "grid": grid}
    results = weighted(K=1, Mt=Mt, channel=channel, snr=snr, precoders="zf", target_width=0.1)
    assert set(column(results, "state")) == {"converged"}
    assert_close(results, wanted)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "keys",
    [
        {"Mt": 5, "mod": "16qam", "csi_error": 0.05},
        {"Mt": 5, "mod": "16qam", "channel": "rayleigh", "csi_error": 0.3},
        {"Mt": 4, "mod": "16qam", "channel": "rayleigh", "rescale": "block"},
    ],
)
def test_weights_undo_the_tilts(keys):
    own = link(estimator="importance", slots=16, snr=40, **keys)
    chunks = [draw_weighted(own, Mixture(own), first, 256) for first in range(0, 2**14, 256)]
    H, estimate, _, s, w, *_ = jax.tree.map(lambda *field: np.concatenate(field), *chunks)
    plain = getattr(slejax, own.channel.name + "_channel")
    plain = np.asarray(plain(stream(1, 0), 5 * len(H), *H.shape[1:]))[::5]
    uniform = np.random.default_rng(0).choice(own.mod.points, s.shape)

    def statistics(H, s):
        power = (np.abs(s @ np.linalg.pinv(H).mT) ** 2).sum(-1)
        beside = np.abs((H[..., 0] * H[..., 1].conj()).mean(-1, keepdims=True))
        return np.broadcast_arrays(1, np.log(power), power > 30, beside, np.abs(s[..., 0]))

    for found, wanted in zip(statistics(H, s), statistics(plain, uniform), strict=True):
        found, wanted = (found * w).mean(1), wanted.mean(1)
        assert abs(found.mean() - wanted.mean()) < 4 * np.hypot(found.std(), wanted.std()) / 2**7
    assert np.mean(statistics(H, s)[2]) > 1.3 * np.mean(statistics(plain, uniform)[2])
    error = keys.get("csi_error", 0)
    errors = (np.abs(estimate - (1 - error) ** 0.5 * H) ** 2).mean((1, 2))
    assert_allclose(np.average(errors, weights=w.mean(1)), error, rtol=0.02)


def block_average(H, s, mod):
    x = s @ jnp.linalg.pinv(H).T
    return x + 0.5 * x.mean(0)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*singular")
@pytest.mark.parametrize(
    "keys",
    [
        {"precoders": ["zf", "ci_opt", "mrt"], "mod": "16psk"},
        {"precoders": ["sle_cf", "rzf"], "mod": "16qam", "csi_error": 0.02},
        {"precoders": ["sle_cf"], "mod": "16qam", "rescale": "block"},
        {"precoders": ["ci_opt", "ci_mmse"], "Mt": 3},
        {"precoders": [block_average], "channel": "rayleigh"},
        {"precoders": ["zf"], "channel": {"name": "geometric", "paths": 1, "grid": 8}},
        {
            "precoders": ["sle_cf"],
            "channel": literal.rayleigh(np.random.default_rng(0), 4000, 4, 4),
        },
    ],
)
def test_it_agrees_with_counting(keys):
    counted, found = (
        simulate(estimator=name, blocks=4000, slots=16, **keys) for name in ("count", "importance")
    )
    slack = np.subtract(column(counted, "ber_high"), column(counted, "ber_low"))
    assert_close(found, column(counted, "ber"), slack)
    assert not any(column(found, "doubtful"))
    for new, old, width in zip(found.rows, counted.rows, slack, strict=True):
        assert_allclose(new["ser"], old["ser"], rtol=2 * width / old["ber"])
        assert abs(new["flagged_slots"] - old["flagged_slots"]) <= 0.15 * old["flagged_slots"] + 5
        if old["margin_db"] is not None:
            assert abs(new["margin_db"] - old["margin_db"]) < 0.4


def test_reference_rates():
    truth = [row for row in table(shared("true_ber.csv")) if row["K"] == "4"]
    truth = [row for row in truth if row["snr_db"] in ("0", "25", "50")]
    results = weighted(snr=[0, 25, 50], precoders=list({row["precoder"]: 0 for row in truth}))
    ber, half = (np.array([row[key] for row in truth], float) for key in ("ber", "half_width"))
    assert_close(results, ber, 2 * half * ber)


def test_the_counted_columns_are_those_of_a_plain_run():
    results = weighted()
    counted = simulate(blocks=-(-results.rows[0]["blocks"] // 8), slots=16)
    for key in ("bit_errors", "symbol_errors", "bits"):
        assert column(results, key) == column(counted, key)


def test_symbols_are_tilted_only_for_precoders_known_to_treat_slots_alone():
    def spread(**keys):
        own = link(estimator="importance", slots=16, **keys)
        weights = draw_weighted(own, Mixture(own), 0, 256).weights
        return np.ptp(weights, axis=1).max()

    rule = slejax.from_rule(lambda V, outer: jnp.ones(len(V)))
    assert spread(precoders=["zf", rule]) > 0
    assert spread(precoders=["zf", lambda H, s, mod: s]) == spread(rescale="block") == 0


@pytest.mark.parametrize(
    "keys, slots",
    [
        ({}, 16),
        ({"rescale": "block"}, 8000),
        ({"precoders": [block_average]}, 8000),
        ({"precoders": [lambda H, s, mod: np.asarray(s) @ H.conj()]}, 64),
    ],
)
def test_blocks_are_short_only_where_their_length_does_not_matter(keys, slots):
    assert link(blocks=None, slots=None, **keys).slots == slots
