import numpy as np
import pytest
from numpy.testing import assert_array_equal

from slejax import load_channels

H = np.array([[1.5 + 2j, -0.25 - 1e-7j, 3j], [4 - 1j, 5.125 + 0.5j, -6]])
CLEAN = "1.5+2i,-0.25-1e-7i,0+3i\n4-1i,5.125+0.5i,-6+0i\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
pytestmark = pytest.mark.filterwarnings("error")
MATRIX, STACK = "user,antenna", "block,user,antenna"


def read(folder, content, axes=MATRIX, **options):
    path = folder / "channel.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_channels(path, axes=axes, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("i", "j").strip(),
        CLEAN.replace("+", " + ").replace("4-", "4 - "),
        " (1.5+2j), (-0.25-1e-07j),3j\n(4-1j),(5.125+0.5j),-6",
        '"1.5+2i","-0.25-1E-07i","3i"\r\n"4-i","5.125+0.5i","-6"\r\n',
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   ").replace("+", " + "),
        CLEAN.replace("-", "\u2212"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("-", "\u2212").encode("utf-16-le"),
        ("通道\n" + CLEAN).encode("gbk"),
        CLEAN + "\nExported by the lab\n",
        '"V1","V2","V3"\n"1",1.5+2i,-0.25-1e-7i,0+3i\n"2",4-1i,5.125+0.5i,-6+0i\n',
        "h10,h9,h11\n-0.25-1e-7i,1.5+2i,3i\n5.125+0.5i,4-1i,-6\n",
        "0 deg,-30 deg,30 deg\n-0.25-1e-7i,1.5+2i,3i\n5.125+0.5i,4-1i,-6\n",
        "antenna,UE2,UE1\n1,4-1i,1.5+2i\n3,-6,3i\n2,5.125+0.5i,-0.25-1e-7i\n",
        "Q1,I1,I3,Q3,I2,Q2\n2,1.5,0,3,-0.25,-1e-7\n-1,4,-6,0,5.125,0.5\n",
        "ant2,,ant1,,ant3\nre,im,re,im,re,im\n-0.25,-1e-7,1.5,2,0,3\n5.125,0.5,4,-1,-6,0\n",
        "a,b,c,notes\n" + CLEAN.replace("3i\n", "3i,7\n").replace("0i\n", '0i,"far,\nleft"\n'),
        CLEAN.replace("3i\n", "3i,by the door\n"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Größe\n" + CLEAN).encode("cp1252"),
        "Channel of run 3,,\n\nant1,ant2,ant3\n" + CLEAN + "\n,,\n",
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        "# saved by numpy\n" + CLEAN,
        ",0,1,2\n0,1.5+2j,-0.25-1e-7j,3j\n1,4-1j,5.125+0.5j,-6\n",
        "Re,Im,Re,Im,Re,Im\nV,V,V,V,V,V\n1.5,2,-0.25,-1e-7,0,3\n4,-1,5.125,0.5,-6,0\n",
        "re1,im1,re2,im2,re3,im3\n1.5,2,-0.25,-1e-7,0,3\n4,-1,5.125,0.5,-6,0\n",
    ],
)
def test_every_spelling_gives_the_clean_result(tmp_path, content):
    assert_array_equal(read(tmp_path, content), H[None])


def test_stacked_matrices(tmp_path):
    assert_array_equal(read(tmp_path, "\n".join([CLEAN] * 4), STACK), [H] * 4)
    assert_array_equal(read(tmp_path, CLEAN * 4, rows=2), [H] * 4)
    assert_array_equal(read(tmp_path, CLEAN * 4, "antenna,user", rows=2), [H.T] * 4)


@pytest.mark.parametrize(
    "content, axes, message",
    [
        (CLEAN * 4, STACK, "rows="),
        (CLEAN * 4, None, "stacked"),
        (CLEAN + "\n" + CLEAN, MATRIX, "2 groups of 2 rows"),
        (CLEAN[:-7], MATRIX, "line 2 has '' in column 3.*cut short"),
        (CLEAN.replace("5.125+0.5i", "n/a"), MATRIX, "line 2 has 'n/a'"),
        (CLEAN.replace("5.125+0.5i", ""), MATRIX, "line 2 has ''"),
        (CLEAN.replace("5.125", "NaN"), MATRIX, "line 2 has 'NaN.*skip_missing=True"),
        (CLEAN.replace("4-1i", "#DIV/0!"), MATRIX, "line 2 has '#DIV/0!'"),
        (CLEAN.replace("-6+0i", "(6)"), MATRIX, "line 2 has '.6.'"),
        ("a,b,c,d\n" + CLEAN, MATRIX, "line 2 has '' in column 'd'"),
        ("a,b,c\n,1+2i,3i\n,4i,5i\n", MATRIX, "line 2 has ''"),
        ("antenna,UE1,UE2\n#DIV/0!,1i,2i\n2,3i,4i\n3,5i,1i\n", MATRIX, "'#DIV/0!' is unlike"),
        ("re\tim\n1,234\t17\n", MATRIX, "'1,234' may mark thousands"),
        ('re,im\n"1,23",1.5\n', MATRIX, "'1,23' may mark thousands"),
        ("i,1+i,2-i\n", MATRIX, "line 1 has 'i'"),
        ("0,2,4\n" + CLEAN, MATRIX, "line 1 is real"),
        ("d,a,b\n12.5,1+2i,3i\n40.2,4i,5i\n", MATRIX, "'d' is real(?s:.*)skip_columns=1"),
        ("1+2i,3i,12.5\n4i,5i,40.2\n", MATRIX, "column 3 is real"),
        ("d,re,im\n12.5,1,2\n40.2,3,4\n", MATRIX, "'d' is not half of a"),
        ("re1,im1,re2,im3\n1,2,3,4\n", MATRIX, "'re2' is not half of a"),
        ("amplitude1,phase1,amplitude2,phase2\n1,2,3,4\n", MATRIX, "is real"),
        ("1,2,3\n4,5,6\n", MATRIX, "is real"),
        ("user,a,b\nUE1,1i,2i\nUE2,3i,4i\nMittel,5i,7i\n", MATRIX, "'Mittel' is unlike"),
        ("user,a,b\nnear,1i,2i\nfar,3i,4i\nMean,5i,7i\n", MATRIX, "'Mean' is unlike"),
        (CLEAN + "2.75+0.5i,2.44+0.25i,-3+1.5i\n", MATRIX, "last row is the mean"),
        ("1i,2,1+3i,3+4i\n2i,5i,1,1+7i\n", MATRIX, "last column is the sum"),
        ("h1,h2,noise\n" + CLEAN, MATRIX, "'noise' is unlike"),
        ("h1,h1,h2\n" + CLEAN, MATRIX, "each combination"),
        ("UE1,UE2,UE3\n" + CLEAN, MATRIX, "each column is one user"),
        ("UE1,UE2,UE3\n" + CLEAN, None, "each column is one user"),
        ("user,a,b\nUE1,1i,2i\nUE2,3i,4i\nUE3,,\n", MATRIX, "line 4 has ''"),
        ("1i,2i,1+2*I\n3i,4i,3+4*k*I\n", MATRIX, "line 2 has '3"),
        ('1i,2i,"by the door\n3i,4i\n', MATRIX, "damaged"),
        ("a,b\nc,d\n", MATRIX, "no numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0", MATRIX, "neither text"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(tmp_path, content, axes, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, axes)


def written(template, rows=None):
    """Two blocks of H as lines of text, with a line for each user or each entry."""
    cells = [
        (b, k, m)
        for b in (0, 1)
        for k in (0, 1)
        for m in ((0, 1, 2) if "{m}" in template else (0,))
    ]
    lines = []
    for b, k, m in cells:
        h = (b + 1) * H[k]
        row = ",".join(map(str, h))
        lines.append(
            template.format(
                b=b, k=k, m=m, n=7 * b + 3 * k, row=row, h=h[m], re=h[m].real, im=h[m].imag
            )
        )
    return "\n".join(lines[::-1] if rows == "reversed" else lines) + "\n"


@pytest.mark.parametrize(
    "header, template, options",
    [
        ("block,user,a1,a2,a3", "{b},{k},{row}", {}),
        ("UE ID,a1,a2,a3,Subcarrier", "{k},{row},{b}", {}),
        ("user,ant1,ant2,ant3", "UE{k},{row}", {}),
        ("block,a1,a2,a3", "{b},{row}", {"axes": STACK}),
        ("time (s),a1,a2,a3", "0.{b},{row}", {"axes": MATRIX}),
        (",block,user,0,1,2", "{n},{b},{k},{row}", {"axes": STACK}),
        (",0,1,2", "{n},{row}", {"axes": MATRIX, "rows": 2}),
        ("index,a,b,c", "{n},{row}", {"axes": MATRIX, "rows": 2}),
        ("", "{b},{k},{row}", {"axes": MATRIX, "rows": 2, "skip_columns": 2}),
        ("block,user,antenna,re,im", "{b},{k},{m},{re},{im}", {}),
        ("antenna,user,sample,h", "{m},{k},{b},{h}", {}),
        ("time,who,antenna,re,im", "{b},UE{k},{m},{re},{im}", {}),
        ("block,user,a1,a2,a3", "{b},,{row}", {"axes": MATRIX}),
        ("block,a1,a2,a3,user", "{b},{row},", {"axes": MATRIX}),
    ],
)
def test_labels_are_never_antennas(tmp_path, header, template, options):
    found = read(tmp_path, f"{header}\n{written(template)}", **{"axes": None, **options})
    assert_array_equal(found, [H, 2 * H])


def test_labelled_rows_may_come_in_any_order_but_none_may_be_missing(tmp_path):
    text = "block,user,antenna,re,im\n" + written("{b},{k},{m},{re},{im}", "reversed")
    assert_array_equal(read(tmp_path, text, None), [H, 2 * H])
    with pytest.raises(ValueError, match="each combination"):
        read(tmp_path, text.rsplit("\n", 2)[0], None)
    with pytest.raises(ValueError, match="labels say"):
        read(tmp_path, text, "antenna,user")


def test_untitled_real_columns_are_never_read_in_silence(tmp_path):
    with pytest.raises(ValueError, match="skip_columns=2"):
        read(tmp_path, written("{b},{k},{row}"))
    assert read(tmp_path, written("{b},{k},{row}"), skip_columns=0).shape == (1, 4, 5)
    with pytest.raises(ValueError, match="column 1 is real"):
        read(tmp_path, written("0.{n},{row}"))


@pytest.mark.parametrize("form", ["{:g} {:+g}j", "{:g} {:g}i", "({:g} {:+g}j)", "{:g}  {:+g}i"])
def test_a_space_before_the_imaginary_part(tmp_path, form):
    text = "\n".join(" ".join(form.format(h.real, h.imag) for h in row) for row in H)
    assert_array_equal(read(tmp_path, text), H[None])


def labelled(header, *labels):
    """The rows of H and 2H in the order 0, 1, 3, 2, each after its label."""
    rows = (",".join(map(str, h)) for h in (H[0], H[1], 2 * H[1], 2 * H[0]))
    return "\n".join([f"{header},a,b,c", *map(",".join, zip(labels, rows, strict=True))])


def test_names_put_the_users_in_their_places(tmp_path):
    text = labelled("time,who", "0,UE10", "0,UE9", "1,UE9", "1,UE10")
    assert_array_equal(read(tmp_path, text, None), [H[::-1], 2 * H[::-1]])
    merged = labelled("block,user", "0,0", ",1", "1,1", ",0")
    assert_array_equal(read(tmp_path, merged, None), [H, 2 * H])
    found = read(tmp_path, labelled("time,user", "0,near", "0,far", "1,far", "1,near"), None)
    assert_array_equal(found, [H, 2 * H])
    with pytest.raises(ValueError, match="'who' tells rows apart"):
        read(tmp_path, labelled("time,who", "0,near", "0,far", "1,far", "1,near"))


def test_a_column_is_left_out_only_if_it_cannot_change_who_is_who(tmp_path):
    for title, names in ("who", ["near", "far", "far", "near"]), ("id", "0110"):
        with pytest.raises(ValueError, match=f"'{title}' tells rows apart"):
            read(tmp_path, labelled(title, *names), rows=2)
    for names in (["LOS", "LOS", "NLOS", "NLOS"], "pqrs"):
        assert read(tmp_path, labelled("kind", *names), rows=2).shape == (2, 2, 3)
    assert read(tmp_path, labelled("kind", *"pqrs"), rows=2, skip_columns=1).shape == (2, 2, 3)
    with pytest.raises(ValueError, match="column of users is empty"):
        read(tmp_path, "time,user,antenna,re,im\n" + written("{b},,{m},{re},{im}"), None)
    with pytest.raises(ValueError, match="'block' is empty on line 2"):
        read(tmp_path, labelled("block,user", ",0", ",1", "1,1", "1,0"))


@pytest.mark.parametrize(
    "title, axes",
    [
        ("h{k}{m}_{part}", MATRIX),
        ('"{part}(H({k},{m}))"', MATRIX),
        ("h{k:02}{m:02} {part}", MATRIX),
        ("{part}_tx{m}_rx{k}", None),
    ],
)
def test_a_row_may_hold_a_whole_matrix(tmp_path, title, axes):
    places = [(k, m, part) for m in (2, 0, 1) for k in (0, 1) for part in ("real", "imag")]
    places[1], places[3] = places[3], places[1]
    lines = [["time", *(title.format(k=k + 1, m=m + 1, part=part) for k, m, part in places)]]
    lines += [[n, *(getattr(n * H[k, m], part) for k, m, part in places)] for n in (2, 1)]
    text = "\n".join(",".join(map(str, line)) for line in lines)
    assert_array_equal(read(tmp_path, text, axes), [H, 2 * H])


def test_titles_that_only_count_are_no_matrix_and_half_a_matrix_is_refused(tmp_path):
    def header(titles):
        return ",".join(titles) + "\n" + ",".join(["1+2j"] * len(titles))

    assert read(tmp_path, header([f"a{n:02}" for n in range(20)])).shape == (1, 1, 20)
    wide = [f"h{k}{m}" for k in (1, 2) for m in range(1, 13)]
    assert read(tmp_path, header(wide)).shape == (1, 2, 12)
    with pytest.raises(ValueError, match="not hold each combination"):
        read(tmp_path, header(["h_1_1", "h_1_2", "h_2_1"]))


def test_titles_of_users_are_sorted_and_a_real_antenna_keeps_its_place(tmp_path):
    text = "UE2,UE1\n4-1i,1.5+2i\n5.125+0.5i,-0.25-1e-7i\n-6,3i\n"
    assert_array_equal(read(tmp_path, text, "antenna,user"), [H])
    assert_array_equal(read(tmp_path, "rx1_tx1,rx1_tx2,rx1_tx3\n" + CLEAN, None), H[:, None])
    assert_array_equal(read(tmp_path, "h1,h2\n1,2i\n3,4i\n"), [[[1, 2j], [3, 4j]]])


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A"])
def test_blocks_with_missing_entries_are_left_out_on_request(tmp_path, mark):
    text = CLEAN + CLEAN.replace("0+3i", mark) + CLEAN
    with pytest.raises(ValueError, match="line 3 .*skip_missing=True"):
        read(tmp_path, text, rows=2)
    assert_array_equal(read(tmp_path, text, rows=2, skip_missing=True), [H, H])
