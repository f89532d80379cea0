"""Lists of determinants in the layouts that programs print, and text that only looks like them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stiefel_anti as sa

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Two singlets of two electrons in two orbitals, as matrices with blocked signs.
ROOTS = np.array([[[0.9, 0.2], [0.2, -0.3]], [[0.1, -0.5], [-0.5, 0.7]]])


def rows(form, root, letters="2ab0", flip=1):
    """With interleaved signs, `flip` is -1."""
    both, up, down, none = letters
    strings = [both + none, up + down, down + up, none + both]
    values = ROOTS[root].ravel() * [1, 1, flip, 1]
    return "".join(
        form.format(k=k, s=s, spaced=" ".join(s), c=c, w=c * c, size=abs(c), index=2 * k) + "\n"
        for k, (s, c) in enumerate(zip(strings, values, strict=True))
    )


def both_roots(heading, form, footer="", **options):
    return "".join(heading.format(k) + rows(form, k, **options) + footer.format(k) for k in (0, 1))


DICE = "Printing most important determinants\n Det     weight  Determinant string\n"
MOLPRO = " CI Coefficients of symmetry 1 (Singlet)\n ==========\n\n"
MOLCAS = "  printout of CI-coefficients larger than 0.05 for root {}\n  energy= -1.5\n"
MOLCAS += "  conf/sym  1 22   Coeff  Weight\n"
TABLES = {
    "Dice": DICE + both_roots("State :   {}\n", "{k:4} {c:14.10f}  {spaced}"),
    "Dice with moduli": both_roots("State :{}\n", "{k:4} ({c},0.0) {size:.4f} {spaced}"),
    "Forte": both_roots(
        "  ==> Root No. {} <==\n\n", "  {spaced}  {c:.8f}", "\n  Total Energy: -1.1, <S^2>: 0.0\n\n"
    )
    + "  ==> Energy Summary <==\n  Multi.(2ms) Irrep. No. Energy\n  ----\n  1 ( 0) A1 0 -1.1\n",
    "Forte's selected CI": both_roots(
        "Most important contributions to root   {}:\n",
        "  {k}  {c:.6f} {w:.9f}  {index:6} |{s}>",
        "\nSpin state for root {}: S^2 = 0.000000, S = 0.000, singlet\n\n",
        letters="2+-0",
    ),
    "ORCA": both_roots(
        "ROOT   {}:  E=  -1.10 Eh\n\n", "CFG[11]\n   [{s}]  {c:.9f}\n", letters="2ud0", flip=-1
    ),
    "Molpro": MOLPRO
    + " State:  1  2\n 20  0.9  0.1\n ab  0.2 -0.5\n ba -0.2  0.5\n 02 -0.3  0.7\n\n"
    + " Energy:  -1.1  -0.5\n\n State:  3\n 20  0.5\n 02  0.5\n\n Energy:  0.3\n",
    "comments": both_roots("# State {}\n", "{c} {s}"),
    "weights first": both_roots("root {}\ndeterminant,weight,coefficient\n", "{s},{w},{c}"),
    "weights without a name": both_roots("state {}\n", "{s} {w:.3f} {c}"),
}


@pytest.fixture
def load(tmp_path):
    def from_content(content, **options):
        (tmp_path / "list.txt").write_text(content)
        return sa.load(tmp_path / "list.txt", **options)

    return from_content


@pytest.mark.parametrize("program", TABLES)
def test_a_printed_table_loads_as_it_is(load, program):
    assert_allclose(load(TABLES[program]).to_dense().matrix, ROOTS[0])
    assert_allclose(load(TABLES[program], state=1).to_dense().matrix, ROOTS[1])


def test_dice_prints_real_and_imaginary_parts(load):
    psi = load(DICE + "State : 0\n 0  0.6  0.0  2 0\n 1  0.0 -0.8  0 2\n")
    assert_allclose(psi.to_dense().matrix, np.diag([0.6, -0.8j]))


def test_openmolcas_is_read_where_its_couplings_are_determinants(load):
    table = MOLCAS.format(1) + "  2  2 u0  .80000 .64000\n  20  u 20 -.60000 .36000\n\n"
    table += "  Natural orbitals and occupation numbers for root 1\n  sym 1: 1.64\n"
    table += MOLCAS.format(2) + "  7  0 2u  1.00000 1.00000\n"
    expected = sa.fermions.SparseWaveFunction.from_occupation_strings(["2a0", "a20"], [0.8, -0.6])
    assert_allclose(load(table).to_dense().matrix, expected.to_dense().matrix)
    assert load(table, state=2).ndet == 1
    with pytest.warns(UserWarning, match="has blocked signs"):
        load(table, signs="interleaved")
    with pytest.raises(ValueError, match="spin couplings"):
        load(table.replace("u 20", "u du"))


@pytest.mark.parametrize("letters", ["ud", "+-"])
@pytest.mark.parametrize("signs", [None, "interleaved"])
def test_spin_couplings_are_warned_of_with_any_signs(load, letters, signs):
    with pytest.warns(UserWarning, match="spin couplings") as caught:
        load(f"0.8 20\n0.6 {letters}\n", signs=signs)
    assert len(caught) == 1


@pytest.mark.parametrize("gap", ["\n", "# the next one\n", "and now the next one\n"])
def test_states_without_a_heading_are_not_added_up(load, gap):
    content = rows("{c} {s}", 0) + gap + rows("{c} {s}", 1)
    with pytest.raises(ValueError, match=r"line 6,? could start another state.*--state"):
        load(content)
    assert_allclose(load(content, state=1).to_dense().matrix, ROOTS[1])


def test_a_gap_within_one_state_does_no_harm_and_repeats_are_warned_of(load):
    assert load("0.9 20\n\n# doubles\n-0.3 02\n").ndet == 2
    with pytest.warns(UserWarning, match="4 repeats.*several states"):
        load(rows("{c} {s}", 0) + rows("{c} {s}", 1))


@pytest.mark.parametrize(
    "content",
    [
        "2 0 0 2  0.9\n0 2 0 2 -0.1\n",
        "0 0.9 2 0\n1 -0.3 0 2\n",
        "Root No. 0\n2 0  0.9\n0 2 -0.1\n",
        "|2 0> 0.9\n|0 2> -0.1\n",
    ],
)
def test_closed_shells_are_determinants_where_they_cannot_be_entries(load, content):
    assert load(content).ndet == 2


def test_an_option_or_a_header_chooses_between_a_list_and_a_tensor(load):
    content = "0 2  0.8\n2 0 -0.8\n"
    with pytest.raises(ValueError, match=r"determinant .* or an entry .*--signs.*--index-base"):
        load(content)
    assert load(content, signs="blocked").nelec == (1, 1)
    assert load(content, index_base=0)[0, 2] == load("i j value\n" + content)[0, 2] == 0.8
    assert load(content + "0 1 5\n")[0, 1] == 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("det weight\n20 0.64\n02 0.36\n", "may lack their signs"),
        ("det abs phase\n20 0.8 0.0\n02 0.6 3.1\n", "real and the imaginary part"),
        ("det coefficient error\n20 0.8 0.01\n02 0.6 0.02\n", "may or may not be states"),
        ("20 0.8 0.1\n02 0.1 -0.5\n", "two states, or the real and imaginary parts"),
        ("State 0\n0 0.9 0.5 2 a\nState 1\n0 0.5 -0.9 a 2\n", "columns of unknown meaning"),
        ("root coefficient det\n0 1.0 20\n1 1.0 ab\n", "mixes states"),
        ("0.9 2ab0 large\n0.1 2ba0 small\n", "list of determinants with columns"),
        ("det,weight,coefficient\n20,0.81,\n02,0.09,\n", "names more columns"),
        ("2200 0.9\n2020 0.3\nlost 0.1\n", "line 3: 'lost'"),
        ("0.9 2200\n0.3 2020\n0.1", "line 3, .*cut off"),
        ("1100 1010 0.9\n1010 1100 -0.1\n", "alpha and beta strings"),
        ("alpha beta value\n3 5 0.9\n3 6 0.1\n", "alpha and beta strings"),
        ("3 3 0.9\n3 5 0.1\n5 3 0.1\n6 6 0.2\n", "alpha and beta strings"),
        (",det,coefficient\n0,2200,0.9\n1,2020,-0.3\n", "2200 could be indices, or determinants"),
        ("0 1100 0.9\n1 1010 -0.3\n", "1100 could be indices, or determinants"),
        ("0.9 1100 1100\n-0.3 1010 1010\n", "alpha and beta strings"),
        ("state det coefficient\n0 2ab0 0.9\n0 2ba0 -0.3\n", "mixes states"),
        ("2 2 0 0 1\n2 0 2 0 -1\n", "list of determinants .*decimal point"),
        ("2AB0 0.9\n2200 0.3\n2020 0.1\n", "line 1: '2AB0'"),
        ("det energy c\n20 -1.6 0.8\n02 -1.3 -0.6\n", "may or may not be states"),
        ("i,j,sign,value\n1,2,-,0.5\n1,3,-,0.2\n", "the column 'sign'"),
        ("i,j,Vorzeichen,value\n1,2,-,0.5\n1,3,+,0.2\n", "the column 'vorzeichen'"),
        ("determinants 2 1\n0.9 -0.3\n1 2  1 2\n1 3  1 3\nend\n", "CHAMP"),
        ('<?xml version="1.0"?>\n<qmcsystem>\n</qmcsystem>\n', "XML"),
        ("A log\nof a run\nwith 3 steps\nenergy -1.5\n1 2 3 0.5\ndone\n", "no format that can be"),
    ],
)
def test_what_is_not_understood_is_refused_for_its_true_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("0.64 20\n0.36 02\n", "seem to be weights"),
        ("20 64.0\n02 36.0\n", "seem to be weights"),
        ("det |c|\n20 0.8\n02 0.6\n", "seem to be weights"),
        ("0 0.9 20\n0 -0.3 02\n1 0.7 ab\n1 0.7 ba\n", "first column repeats.*several states"),
        ("i,j,spin,value\n1,2,up,0.5\n1,3,down,0.2\n", "ignored the text in the column spin"),
    ],
)
def test_a_column_that_may_change_the_meaning_is_warned_of(load, content, warning):
    with pytest.warns(UserWarning, match=warning):
        load(content)


@pytest.mark.parametrize(
    "title", ["# water in the gas phase", "bond angle", "sorted by weight", "H2 0.74", "1 2 2"]
)
def test_neither_a_title_nor_a_comment_changes_a_list(load, title):
    psi = load(f"{title}\n20 0.9\n# doubles of state 0\n02 0.05\n")
    assert_allclose(psi.to_dense().matrix, np.diag([0.9, 0.05]))


def test_small_tensors_are_not_taken_for_lists(load):
    assert load("note,i,j,value\na,1.0,2.0,0.5\nb,1.0,3.0,0.2\n")[0, 2] == 0.2
    assert load("100 101 0.5\n").n == 101
    assert load("0.0 2\n-2.0 0\n")[0, 1] == 2
    assert load("0 110 0.9\n1 101 -0.3\n", index_base=0)[1, 101] == -0.3


@pytest.mark.parametrize("counts", ["", "2 2 2\n"])
def test_a_state_that_has_the_moduli_of_another_is_a_state(load, counts):
    content = counts + "de 0.7 0.7\ned 0.7 -0.7\n"
    assert_allclose(load(content).to_dense().matrix, np.diag([0.7, 0.7]))
    assert_allclose(load(content, state=1).to_dense().matrix, np.diag([0.7, -0.7]))


def test_the_number_of_a_state_is_that_in_its_heading(load):
    assert_allclose(load("root 3\n" + rows("{c} {s}", 1), state=3).to_dense().matrix, ROOTS[1])
    broken = both_roots("State {}\n", "{c} {s}").replace("0.2 ab\n", "0.2 ab\nmore to come\n")
    assert_allclose(load(broken, state=1).to_dense().matrix, ROOTS[1])
    with pytest.raises(ValueError, match=r"line 5 could start another state.*give it a heading"):
        load(broken, state=0)
    twice = 2 * both_roots("root 1{}\n", "{c} {s}")
    with pytest.warns(UserWarning, match="from 0, and took that headed 11"):
        load(twice, state=1)


def test_moduli_under_the_heading_of_dice_are_warned_of(load):
    with pytest.warns(UserWarning, match="may lack their signs"):
        load(DICE + "State :0\n 0 9.27e-01 2 0\n 1 2.48e-01 0 2\n")


def test_a_truncated_singlet_is_not_sent_to_the_other_signs(load):
    """With those its mean <S^2> happens to be that of a triplet."""
    assert load("0.69 2ab0\n0.69 2ba0\n0.08 abba\n0.08 baab\n").spin_square() < 0.05


def test_a_triplet_of_a_known_program_is_not_sent_to_the_singlet(load):
    assert load("==> Root No. 0 <==\n2b a0 0.7\n2a b0 -0.7\n").spin_square() == pytest.approx(2)


def test_names_count_for_more_than_numbers_and_a_title_is_no_program(load):
    assert load(",re,im\n20,0.5,0.5\n02,0.5,0.5\n").matrix.data.tolist() == [0.5 + 0.5j] * 2
    assert_allclose(load("My CI vector\n" + rows("{s} {c}", 0)).to_dense().matrix, ROOTS[0])
