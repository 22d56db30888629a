"""When a run ends, what it warns of, and how it resumes."""

import pytest
import support
from support import column, simulate

import slejax
from slejax.link import engine


def test_target_width_adds_blocks_up_to_the_cap():
    with pytest.warns(UserWarning, match="reached max_blocks"):
        capped = simulate(target_width=0.2, max_blocks=300, snr=[0, 10, 40])
    assert column(capped, "state", precoder="zf")[::2] == ["converged", "capped"]
    assert set(column(capped, "blocks")) == {300}
    enough = simulate(target_width=0.2, snr=[0, 5, 10])
    assert all(row["ber_high"] - row["ber_low"] <= 0.2 * row["ber"] for row in enough.rows)
    (blocks,) = set(column(enough, "blocks"))
    assert 40 < blocks < 4000
    assert column(enough, "bit_errors") == column(
        simulate(snr=[0, 5, 10], blocks=blocks), "bit_errors"
    )


def test_few_bad_blocks_are_warned_about():
    with pytest.warns(UserWarning, match="handful of bad blocks.*Raise blocks") as caught:
        results = simulate(snr=[0, 30, 200])
    assert {warning.filename for warning in caught} == {support.__file__}
    quiet = results.rows[2]
    assert quiet["ber"] == quiet["ber_low"] == 0 < quiet["ber_high"]


@pytest.mark.parametrize("extent", [{"blocks": 700}, {"target_width": 0.3}])
def test_an_interrupted_run_is_marked_and_resumes_exactly(tmp_path, monkeypatch, extent):
    chunk = engine.Engine._chunk

    def interrupted(self, first):
        if first:
            raise KeyboardInterrupt
        return chunk(self, first)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(engine.Engine, "_chunk", interrupted)
        simulate(out=tmp_path, **extent)
    partial = slejax.load_results(tmp_path)
    assert set(column(partial, "state")) == {"partial"} and "PARTIAL" in partial.plot().get_title()
    assert "partial" in (tmp_path / "results.csv").read_text() and (tmp_path / "ber.png").exists()
    assert simulate(out=tmp_path, **extent).rows == simulate(**extent).rows
