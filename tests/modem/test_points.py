"""BPSK, APSK, cross QAM and a user's own points."""

import pickle

import jax
import literal
import numpy as np
import pytest
from constellations import STAR, drawn, named
from numpy.testing import assert_allclose
from support import shared, table

import slejax

NAMES = ["bpsk", "16apsk", "128qam", "star", "circle", "random64"]


@pytest.mark.parametrize("order, radii", [(16, [1, 2.85]), (32, [1, 2.84, 5.27])])
def test_apsk_has_the_labels_of_dvb_s2(order, radii):
    rows = [row for row in table(shared("dvbs2_apsk.csv")) if row["M"] == str(order)]
    wanted = [radii[int(r["ring"]) - 1] * 1j ** (float(r["angle_deg"]) / 90) for r in rows]
    points = slejax.modulation(f"{order}-APSK").points
    assert_allclose(points * np.linalg.norm(wanted) / order**0.5, wanted, atol=1e-12)


@pytest.mark.parametrize(
    "order, energy, penalty", [(32, 20, 7 / 6), (128, 82, 1 + 1 / 16 + 1 / 384)]
)
def test_cross_qam_has_smiths_gray_penalty(order, energy, penalty):
    points = slejax.modulation(f"{order}qam").points * energy**0.5
    assert_allclose(points.view(float) % 2, 1)
    beside = np.isclose(abs(points[:, None] - points), 2)
    bits = np.bitwise_count(np.arange(order)[:, None] ^ np.arange(order))
    assert np.mean((bits * beside).sum(1) / beside.sum(1)) == pytest.approx(penalty)


@pytest.mark.parametrize("name", NAMES)
def test_detection_and_soft_bits(name):
    mod, y = named(name), 1.2 * literal.rayleigh(np.random.default_rng(0), 500)
    assert np.mean(abs(mod.points) ** 2) == pytest.approx(1)
    nearest = mod.points[np.abs(y[:, None] - mod.points).argmin(1)]
    assert_allclose(jax.jit(lambda y: mod.modulate(mod.demodulate(y)))(y), nearest)
    assert_allclose(mod.llr(y, 0.1, 0.9j), literal.llr(mod, y, 0.1, 0.9j).ravel(), atol=1e-9)


@pytest.mark.parametrize("name", ["qpsk", "8psk", "1024psk", "16qam", "1024qam"])
def test_the_hull_gives_psk_and_qam_the_papers_parts(name):
    mod = slejax.modulation(slejax.modulation(name).points)
    ours, papers = jax.jit(mod.split)(mod.points), literal.split(mod.points, name)
    ours, papers = ((np.reshape(e * (1 + o), (-1, 2))) for e, o in (ours, papers))
    assert np.minimum(abs(ours - papers).max(1), abs(ours[:, ::-1] - papers).max(1)).max() < 1e-9


@pytest.mark.parametrize("name", [*NAMES, "32apsk", "random1024"])
def test_parts_add_up_and_none_leads_towards_another_point(name):
    mod = named(name)
    e, outer = (np.reshape(each, (-1, 2, 1)) for each in jax.jit(mod.split)(mod.points))
    assert_allclose(e.sum(1)[:, 0], mod.points, atol=1e-12)
    assert (abs(e) > 0).all() and outer.any()
    assert (outer * (e.conj() * (mod.points[:, None, None] - mod.points)).real > -1e-8).all()


def test_the_name_follows_from_the_points_in_any_form_and_scale():
    mod = slejax.modulation(STAR)
    pairs = np.c_[STAR.real, STAR.imag].astype(int)
    forms = 1e200 * STAR, list(STAR), pairs, mod.points, mod.name, pickle.loads(pickle.dumps(mod))
    assert {slejax.modulation(each) for each in forms} == {mod}
    assert (slejax.modulation(mod.points).points == mod.points).all()
    assert slejax.modulation(STAR[::-1]) != mod != drawn(8)


@pytest.mark.parametrize(
    "points, message",
    [
        ([1, 1j, -1, 1 + 1e-5], "Point 3 repeats point 0"),
        ([0, 0, 0, 0], "repeats"),
        ([1, 1j, np.nan, -1j], "Point 2 is not finite"),
        (STAR[:6], "whole bits, not 6"),
        ([], "whole bits, not 0"),
        (np.broadcast_to(1j, 2**40), "up to 1,024"),
        ([0, 1, 1j, -1 - 1j], "Point 0 is at the origin"),
        (np.array([-3, -1, 1, 3]) * (1 + 2j), "one line"),
        ([1, -1], "use bpsk"),
        (STAR + 3, "does not hold the origin"),
        (STAR + 1 + 1j - 1e-9 * STAR, "at the origin"),
        ([1, -1, 1j, 1 + 1j], "does not hold the origin"),
        (np.ones((4, 4)), "shape"),
        (["qpsk", "8psk"], "numbers"),
        ("8points_00000000", "Give its points"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_points_that_cannot_serve(points, message):
    with pytest.raises(ValueError, match=message):
        slejax.modulation(points)
