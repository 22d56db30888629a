"""A chunk's sums, on the host and in a program, against sums over the draws in Python."""

import itertools

import jax
import numpy as np
import pytest

from slejax.link.measure import Sample
from slejax.link.sums import GROUPS, Summing
from slejax.sampling.tally import Tally

SIZE, BLOCKS, USERS = 8, 1203, 2


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("trajectory", [1, 3, 8, 13, 2000])
def test_pieces_add_up_exactly_and_never_overflow(trajectory, traced):
    rng, summing = np.random.default_rng(trajectory), Summing(trajectory, by_user=True)
    errors = rng.integers(2**26, 2**27, (BLOCKS + SIZE, 1, 1, USERS), np.int32)
    weights = rng.integers(1, 5, (BLOCKS + SIZE, 1, 1, 1), np.int32)
    table = jax.jit(summing.tables) if traced else summing.tables
    cuts = sorted({*range(0, BLOCKS, SIZE), *rng.integers(BLOCKS, size=60).tolist(), BLOCKS})
    tally = Tally.empty(1, 1, users=USERS)
    for start, stop in itertools.pairwise(cuts):
        own = slice(first := start // SIZE * SIZE, first + SIZE)
        sample = Sample(errors[own], weights[own], {"half": weights[own] / 2 + 0.1})
        found = jax.device_get(table(sample, first, start, stop))
        tally = tally.add(summing.read(found, sample, start, stop))

    def draws(values):
        values = values[:BLOCKS].ravel().tolist()
        return [sum(values[i : i + trajectory]) for i in range(0, BLOCKS, trajectory)]

    n = draws(weights)
    for own, e in (tally, draws(errors.sum(-1))), (tally.of_user(1), draws(errors[..., 1])):
        own = own.closed()
        assert (own.done, own.draws.item(), own.most_e.item()) == (BLOCKS, len(e), max(e))
        assert (own.total.item(), own.weight.item()) == (sum(e), sum(n))
        assert own.sum_ee.item() == sum(a * a for a in e) > 2**63 * (own.users is not None)
        assert own.sum_en.item() == sum(a * b for a, b in zip(e, n, strict=True))
        assert own.sum_nn.item() == sum(b * b for b in n)
        assert own.group_e.ravel().tolist() == [sum(e[g::GROUPS]) for g in range(GROUPS)]
        assert own.group_n.ravel().tolist() == [sum(n[g::GROUPS]) for g in range(GROUPS)]
        assert own.others["half"].item() == ((weights[:BLOCKS] + 1) // 2).sum()
