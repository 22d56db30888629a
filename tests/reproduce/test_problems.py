"""The benchmark's peers solve the problems that we do."""

import pytest

from slejax.reproduce.problems import PROBLEMS, measure


@pytest.mark.parametrize(
    "number, slots, most",
    [(0, 1, 1e-6), (1, 6, 1e-6), (3, 30, 0.15), (4, 30, 2e-3), (5, 30, 1e-8), (6, 30, 1e-8)],
)
def test_they_agree(number, slots, most):
    if "fpylll" in PROBLEMS[number].peer:
        pytest.importorskip("fpylll")
    Mt = 64 if number == 3 else 5  # One bit needs many antennas to come near its relaxation.
    row = measure(PROBLEMS[number]._replace(shape=(4, 4, Mt, slots), their_blocks=2), 1, 0)
    assert row["difference"] < most
