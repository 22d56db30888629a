"""The figures of error rates."""

import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from support import column, simulate, sweep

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


def legend_texts(parent):
    return [text.get_text() for text in parent.get_legend().get_texts()]


def test_the_ieee_style_is_ready_to_submit():
    ax = simulate().plot(style="ieee")
    ax.figure.savefig(file := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in file.getvalue() and b"/Type3" not in file.getvalue()
    assert b"DejaVu" not in file.getvalue() and pyplot.rcParams["pdf.fonttype"] == 3
    assert ax.figure.get_figwidth() == 3.5 and not ax.get_title() and not ax.texts
    texts = [ax.xaxis.label, *ax.get_yticklabels(), *ax.get_legend().get_texts()]
    assert {(text.get_size(), text.get_fontname()) for text in texts} == {(8, "STIXGeneral")}
    axes = sweep(seed=[0, 1]).plot(style="ieee")
    assert axes[0].figure.get_figwidth() == 7.16 and axes[1].get_title() == "(b) seed = 1"


def test_a_users_own_figure_is_not_patched_but_warned_of():
    figure, ax = pyplot.subplots()
    with pytest.warns(UserWarning, match="Type 3"):
        simulate().plot(ax, style="ieee")
    assert figure.savefig.__func__ is Figure.savefig


def test_options():
    results = simulate()
    ax = results.plot()
    low, high = np.transpose([bar[:, 1] for bar in ax.collections[0].get_segments()])
    assert_allclose(
        [low, high], [column(results, k, precoder="zf") for k in ("ber_low", "ber_high")]
    )
    keys = {"labels": {"zf": "_a$b$=5%"}, "order": "sle_cf", "xlim": (5, 15), "ylim": (1e-4, 1)}
    ax = results.plot(intervals=False, title=False, **keys)
    assert not (ax.collections or ax.get_title() or ax.texts)
    assert legend_texts(ax) == ["SLE-CF", r"_a\$b\$=5%"]
    assert (ax.get_xlim(), ax.get_ylim()) == ((5, 15), (1e-4, 1))


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"labels": {"sle": "A"}}, "Did you mean 'sle_cf'"),
        ({"ylim": (0, 1)}, "logarithmic"),
        ({"xlim": 3}, "lower and an upper"),
        ({"compare": "k"}, "Did you mean 'K'"),
        ({"interval": False}, "Did you mean 'intervals'"),
    ],
)
def test_bad_options(keys, message):
    with pytest.raises(ValueError, match=message):
        simulate().plot(**keys)


@pytest.mark.filterwarnings("ignore:Your own figure")
@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("style", ["screen", "ieee"])
@pytest.mark.parametrize("labels, ylim", [(None, None), ({"zf": "ZF " * 15}, (0.01, 0.3))])
def test_a_legend_covers_no_curve(labels, ylim, style, own_axes):
    ax = pyplot.subplots(figsize=(4, 3), layout="constrained")[1] if own_axes else None
    ax = simulate().plot(ax, style=style, labels=labels, ylim=ylim)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        assert not (box.overlaps(ax.bbox) and path.intersects_bbox(box, filled=False))
    assert ax.figure.bbox.padded(1).contains(*box.p0)
    assert not box.overlaps(ax.xaxis.get_tightbbox())


def test_one_panel_compares_jobs():
    results = sweep(csi_error=[0, 0.1], seed=[0, 1])
    first, _ = results.plot(compare="csi_error", intervals=False)
    assert legend_texts(first) == ["ZF", "SLE-CF", "ε = 0", "ε = 0.1"]
    lines = [line for line in first.lines if line.get_linestyle() != "None"]
    assert_allclose(
        lines[2].get_ydata(), column(results, "ber", precoder="zf", csi_error=0.1, seed=0)
    )
    assert lines[0].get_color() == lines[2].get_color() != lines[1].get_color()
    assert lines[0].get_linestyle() == lines[1].get_linestyle() != lines[2].get_linestyle()
    assert "CSI" not in first.texts[0].get_text() and "seed 0" in first.texts[0].get_text()
    assert len(results.plot(compare=True).figure.axes) == 1


@pytest.mark.parametrize("least, scale", [(0, "symlog"), (0.001, "log")])
def test_the_axis_of_the_csi_error_is_logarithmic(least, scale):
    ax = sweep(csi_error=[least, 0.1]).select(snr_db=20).plot()
    assert ax.get_xscale() == scale and list(ax.lines[0].get_xdata()) == [least, 0.1]


LONG = "Proposed unfolded network with a learned step size for each of the outer parts!!"


@pytest.mark.parametrize("style", ["screen", "ieee"])
@pytest.mark.parametrize("label", [LONG, "W" * 80])
def test_a_long_label_stays_on_the_page(style, label):
    ax = simulate().plot(style=style, labels={"zf": label}, title=LONG)
    ax.figure.draw_without_rendering()
    for box in (ax.get_legend().get_window_extent(), ax.title.get_window_extent()):
        assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1
    assert ax.get_position().width > 0.75
    assert "".join(legend_texts(ax)[0].split()) == label.replace(" ", "")


def test_a_long_label_takes_several_lines_of_a_table(tmp_path):
    simulate().save_latex(tmp_path / "t.tex", 0.1, labels={"sle_cf": LONG})
    assert r"Proposed unfolded\\\enspace network with a\\" in (tmp_path / "t.tex").read_text()


def test_only_math_labels_hold_mathematics(tmp_path):
    names = {"labels": {"zf": "$a_1$"}, "math_labels": {"sle_cf": r"A_1 & $\alpha_1 = 5$ \$"}}
    assert legend_texts(simulate().plot(**names)) == [r"\$a_1\$", r"A_1 & $\alpha_1 = 5$ \$"]
    simulate().save_latex(tmp_path / "t.tex", 0.1, **names)
    text = (tmp_path / "t.tex").read_text()
    assert r"\$a\_1\$ &" in text and r"A\_1 \& $\alpha_1 = 5$ \$ &" in text
    for bad, message in (("5$", "lone"), ("$\alpha$", "r'"), (r"$\alfa$", "cannot set")):
        with pytest.raises(ValueError, match=message):
            simulate().plot(math_labels={"zf": bad})


def test_curves_that_coincide_are_both_seen():
    results = simulate(precoders={"mine": "zf", "zf": "zf", "mrt": "mrt"}, snr=[0, 4, 7, 10])
    mine, zf, mrt = (line for line in results.plot().lines if line.get_linestyle() != "None")
    assert mine.get_zorder() > max(zf.get_zorder(), mrt.get_zorder())
    assert list(mine.get_markevery()) == list(~zf.get_markevery()) == [True, False] * 2
    assert mrt.get_markevery().all()
    mine, zf, _ = results.select(snr_db=10).plot().lines
    assert zf.get_markersize() > mine.get_markersize() + 2 and zf.get_markevery().all()


def test_panels_share_their_range_and_keep_clear_of_the_legend():
    left, right = sweep(mod=["qpsk", "16qam"]).plot(style="ieee")
    left.figure.draw_without_rendering()
    assert left.get_ylim() == right.get_ylim()
    box = left.figure.legends[0].get_window_extent()
    assert box.y0 >= 0 and left.xaxis.label.get_window_extent().y0 - box.y1 > 4 * 200 / 72


@pytest.mark.filterwarnings("ignore:PdfPages embeds")
@pytest.mark.parametrize("fonttype", [3, 42])
def test_pdf_pages_get_what_plain_matplotlib_would_write(fonttype):
    """A page that is made for one type of font and closed with the other loses its minus signs."""
    figure, files = simulate().plot(style="ieee").figure, []
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    for _ in range(2):
        with (
            pyplot.rc_context({"pdf.fonttype": fonttype}),
            PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as pages,
        ):
            pages.savefig(figure)
        files.append(file.getvalue())
        figure.__class__ = Figure
    assert files[0] == files[1]
