"""The figures of error rates."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import column, simulate

import slejax


def test_plot_leaves_out_points_without_errors_and_states_its_assumptions():
    results, ax = simulate(snr=[0, 10, 200], rescale="block"), pyplot.subplots()[1]
    assert results.plot(ax=ax) is ax and ax.get_yscale() == "log"
    assert_allclose(ax.lines[0].get_ydata(), [*column(results, "ber")[:2], np.nan])
    assert "one gain per block, perfect CSI" in ax.texts[0].get_text()


def test_a_sweep_at_one_snr_is_drawn_against_its_key(tmp_path):
    for R in (1, 2, 4):
        simulate(R=R, snr=10, out=tmp_path / str(R))
    results = slejax.load_results(tmp_path)
    assert list(results.plot().lines[1].get_xdata()) == [1, 2, 4]
    with pytest.raises(ValueError, match="several jobs"):
        results.snr_for("zf", 0.1)
    assert set(column(results.select(R=2), "R")) == {2}
