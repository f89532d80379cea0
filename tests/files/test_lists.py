import gzip
import logging
import pickle
import re
import warnings
import zipfile

import h5py
import numpy as np
import pytest
import trexio
from numpy.testing import assert_allclose, assert_array_equal
from pyscf.fci import cistring, spin_op

import stiefel_anti as sa
from stiefel_anti._cli import main
from stiefel_anti._files import list_binary, list_text
from tests.fermions.lists import open_list
from tests.files.writers import write_dice

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Two singlets of four electrons in four of 70 orbitals, on both sides of a word's highest bit.
NORB, USED = 70, np.array([0, 5, 63, 69])
SETS = [USED[occupied].tolist() for occupied in cistring.gen_occslst(range(4), 2)]
PAIRS = [(alpha, beta) for alpha in SETS for beta in SETS]
SQUARE = np.array([spin_op.contract_ss(x.reshape(6, 6), 4, (2, 2)).ravel() for x in np.eye(36)])
STATES = (
    np.linalg.eigh(SQUARE)[1][:, :20] @ np.random.default_rng(1).normal(size=(20, 2))
).T.copy()
FLIPS = np.array([(-1) ** sum(b < a for a in alpha for b in beta) for alpha, beta in PAIRS])
WORDS = np.array(
    [[divmod(sum(1 << p for p in spin), 1 << 64)[::-1] for spin in pair] for pair in PAIRS],
    dtype=np.uint64,
)


def spelled(alphabet="2ab0"):
    both, up, down, none = alphabet
    return [
        "".join([none, up, down, both][(p in alpha) + 2 * (p in beta)] for p in range(NORB))
        for alpha, beta in PAIRS
    ]


def write_trexio(path, values, back_end=trexio.TREXIO_HDF5, words=WORDS):
    with trexio.File(str(path), "w", back_end) as file:
        trexio.write_mo_num(file, NORB)
        trexio.write_electron_up_num(file, 2)
        trexio.write_electron_dn_num(file, 2)
        trexio.write_determinant_list(file, 0, len(words), words.view(np.int64).reshape(-1, 4))
        trexio.write_determinant_coefficient(file, 0, len(words), values)


def write_qmcpack(path, values, words=WORDS, **more):
    arrays = {"CI_Alpha": words[:, 0], "CI_Beta": words[:, 1], "Coeff": values, **more}
    with h5py.File(path, "w") as file:
        for name, array in {"nstate": [NORB], "NbDet": [len(words)], **arrays}.items():
            file[f"MultiDet/{name}"] = array


def write_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, norb=NORB, **arrays)


def text(form, alphabet="2ab0", head="", encoding="utf-8"):
    def write(path, values):
        rows = enumerate(zip(values.tolist(), spelled(alphabet), strict=True))
        lines = (form.format(k=k, c=c, s=s, spaced=" ".join(s)) + "\n" for k, (c, s) in rows)
        path.write_text(head + "".join(lines), encoding=encoding)

    return write


WRITERS = {
    "trexio": write_trexio,
    "trexio text": lambda path, values: write_trexio(path, values, trexio.TREXIO_TEXT),
    "qmcpack": write_qmcpack,
    "dice": lambda path, values: write_dice(path, spelled(), values),
    "npz": lambda path, x: write_npz(path, alpha=WORDS[:, 0], beta=WORDS[:, 1], coefficients=x),
    "by columns": lambda path, x: write_npz(
        path, alpha=np.asfortranarray(WORDS[:, 0]), beta=WORDS[:, 1], coefficients=x
    ),
    "ranked": text("{k:4} {c!r}  {spaced} ", head="Printing the determinants\nState :0\n"),
    "counted": text("{c:.17e} {s}", "2ud0", head="36 70 2 2\n"),
    "kets": text("|{s}> {c!r} # a remark", "2+-0", encoding="utf-16"),
    "table": text('{c!r},"{s}"\r', head="coefficient,string\n\n", encoding="utf-8-sig"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "list"


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(list_text, "_CHUNK", 5)
    monkeypatch.setattr(list_binary, "BLOCK_ROWS", 5)


def assert_is(psi, values):
    alpha, beta, found = psi.to_bitstrings()
    assert (psi.norb, psi.nelec) == (NORB, (2, 2))
    assert_array_equal(np.stack([alpha, beta], axis=1), WORDS)
    assert_allclose(found, values, rtol=1e-15)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_list_is_read_whole_or_in_blocks(path, kind):
    WRITERS[kind](path, STATES[0])
    assert_is(sa.load(path), STATES[0])
    source = pickle.loads(pickle.dumps(open_list(path)))
    assert (source.norb, source.nelec, source.count, source.signs) == (NORB, (2, 2), 36, "blocked")
    assert [len(values) for *_, values in source.blocks()] == [5] * 7 + [1]
    with pytest.raises(ValueError, match="no state 3; the file has only state 0"):
        sa.load(path, state=3)


@pytest.mark.parametrize("kind", WRITERS)
def test_the_other_signs_are_noticed_and_can_be_chosen(path, kind):
    WRITERS[kind](path, STATES[0] * FLIPS)
    misread = (STATES[0] * FLIPS) @ SQUARE @ (STATES[0] * FLIPS) / (STATES[0] @ STATES[0])
    with pytest.warns(UserWarning, match=rf"is {misread:.4f} with blocked signs and 0\.0000 with"):
        sa.load(path)
    assert_is(sa.load(path, signs="interleaved"), STATES[0])


def test_a_choice_of_state(path, tmp_path):
    write_trexio(path, STATES[0])
    with h5py.File(path, "r+") as file:
        file["determinant/determinant_coefficient_state_1"] = STATES[1]
    write_qmcpack(tmp_path / "qmcpack", STATES[0], Coeff_1=STATES[1])
    rows = zip(spelled("dabe"), *(STATES * FLIPS).tolist(), strict=True)
    (tmp_path / "columns").write_text("2 70 36\n" + "".join(f"{s} {x} {y}\n" for s, x, y in rows))
    sections = [[f"{x} {s}" for x, s in zip(state, spelled(), strict=True)] for state in STATES]
    (tmp_path / "sections").write_text(
        "\n".join(["State :0", *sections[0], "State :1", *sections[1]])
    )
    for name in tmp_path.iterdir():
        assert_is(sa.load(name), STATES[0])
        assert_is(sa.load(name, state=1), STATES[1])


def test_a_compressed_list_is_read_only_whole(path):
    write_dice(path, spelled(), STATES[0])
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_is(sa.load(path), STATES[0])
    with pytest.raises(ValueError, match="unpack it first"):
        open_list(path)


def test_complex_coefficients(path):
    values = STATES[0] + 1j * STATES[1]
    write_qmcpack(path, values.real, Coeff_imag=values.imag)
    assert_is(sa.load(path), values)
    for kind in ("npz", "ranked", "kets"):
        WRITERS[kind](path, values)
        assert_is(sa.load(path), values)


def test_repeats_are_added_with_a_note(path, caplog):
    write_trexio(path, np.r_[STATES[0] / 4, STATES[0] * 0.75], words=np.r_[WORDS, WORDS])
    with caplog.at_level(logging.INFO, "stiefel_anti"):
        assert_is(sa.load(path), STATES[0])
    assert "added up 36 repeats" in caplog.text
    assert "blocked signs (the default)" in caplog.text


def test_what_an_sqd_state_saves(tmp_path):
    from qiskit_addon_sqd.fermion import SCIState

    strings = cistring.make_strings(range(4), 2)
    SCIState(STATES[0].reshape(6, 6), strings, strings, 4, (2, 2)).save(tmp_path / "s.npz")
    assert_array_equal(sa.load(tmp_path / "s.npz").to_dense().matrix.ravel(), STATES[0])


@pytest.mark.parametrize(
    ("word", "message"),
    [
        (3, r"determinant 7 \(counting from 0\) has \(4, 2\) .*the list has \(2, 2\)"),
        (1 << 9, "determinant 7 .*occupies orbital 73, but the file's 70"),
    ],
)
def test_a_wrong_string_is_named(path, word, message):
    words = WORDS.copy()
    words[7, 0, 1] = word
    write_qmcpack(path, STATES[0], words)
    with pytest.raises(ValueError, match=rf"^{path}: {message}"):
        sa.load(path)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("dice", "cut off after 35 of 36"),
        ("trexio", "truncated"),
        ("trexio text", "determinant_coefficient.txt is cut off after 35 of 36"),
        ("ranked", "line 38, .*cut off"),
        ("npz", "truncated"),
    ],
)
def test_a_file_that_is_cut_off(path, kind, message):
    WRITERS[kind](path, STATES[0])
    file = path / "determinant_coefficient.txt" if path.is_dir() else path
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(ValueError, match=message):
        sa.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.9 2200\n\n0.1 2a00\n", r"line 3 has \(2, 1\)"),
        ("0.9 2x00\n0.1 2ab0\n0.1 2ba0\n", "line 1: '2x00' must be made of"),
        ("0.9 2ab0\n0.1 2ud0\n", "line 2: '2ud0' must be made of the letters 2ab0"),
        ("c,string\n,2200\n0.1,2ab0\n0.1,2ba0\n", "line 2, .*not a determinant"),
        ("#REF! 2200\n0.1 2ab0\n0.1 2ba0\n", "line 1: '#REF!' is not a number"),
        ("nan 2ab0\n0.1 2ba0\n0.1 2200\n", "line 1: 'nan' is not finite"),
        ("3 4 2 2\n0.9 2200\n0.1 2020\n", "cut off: it announces 3 determinants"),
    ],
)
def test_what_is_wrong_with_a_text(path, content, message):
    path.write_text(content)
    with pytest.raises(ValueError, match=message):
        sa.load(path)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("0.9 2200\n-0.1 2020\n", None),
        ("1 0,9 2 2 0 0\n2 -0,1 2 0 2 0\n", None),
        ("2200 0.9\n2020 -1e-01\n", None),
        ("0.9 2ab0\n0.2 2ba0\n", None),
        ("0.5 2ab0\n-0.5 2ba0\n", "2.0000 with blocked .*if it has the lower spin"),
        ("0.9 2200\n0.1 udud\n0.1 uudd\n", "spin couplings"),
    ],
)
def test_only_real_doubts_are_warned_of(path, content, warning):
    path.write_text(content)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert sa.load(path).nelec == (2, 2)
    assert len(caught) == bool(warning)
    assert not warning or re.search(warning, str(caught[0].message))


def test_unrestricted_orbitals_are_warned_of(path):
    write_qmcpack(path, STATES[0])
    with h5py.File(path, "r+") as file:
        file["parameters/SpinRestricted"] = [False]
    with pytest.warns(UserWarning, match="UHF"):
        sa.load(path)


def test_the_command_takes_the_options_and_warns_on_standard_error(path, capsys):
    write_qmcpack(path, STATES[0], Coeff_1=STATES[1] * FLIPS)
    for more, warned in [([], True), (["--signs", "interleaved"], False)]:
        with pytest.raises(SystemExit, match="0"):
            main(["info", str(path), "--state", "1", *more])
        assert bool(re.search("warning: .*<S.2> is .*--signs", capsys.readouterr().err)) == warned


@pytest.mark.parametrize("header", ["det re im", "# string, Real, Imag\n", "det,re,im\n,-,-"])
def test_an_imaginary_column_is_not_taken_for_a_second_state(path, header):
    path.write_text(f"{header}\n2200 0.9 0.1\n2020 -0.1 0.3\n0022 0.2 0.0\n")
    assert_array_equal(sa.load(path).matrix.data, [0.9 + 0.1j, -0.1 + 0.3j, 0.2])
    path.write_text("det re im re im\n2200 0.9 0.1 0.2 0.0\n2ab0 -0.1 0.3 0.5 0.1\n")
    with pytest.raises(ValueError, match="imaginary part of one state"):
        sa.load(path)


def test_narrow_words_are_not_taken_for_64_bit_ones(tmp_path):
    words = np.array([[1, 1]], np.uint32)  # the orbitals 0 and 32, not 0 and 64
    with pytest.raises(ValueError, match="2 integers of type uint32"):
        sa.fermions.SparseWaveFunction.from_bitstrings(words, words, [1.0], 100)
    np.savez(tmp_path / "list.npz", alpha=words, beta=words, coefficients=[1.0], norb=100)
    with pytest.raises(ValueError, match="2 integers of type uint32"):
        sa.load(tmp_path / "list.npz")
    assert sa.fermions.SparseWaveFunction.from_bitstrings(words[0], words[0], [1, 1], 4).ndet == 1


def test_trexio_text_may_have_columns_of_any_width(path):
    """trexio 2.5 pads numbers to 10 places, which long ones exceed, and 2.6 pads to 20."""
    WRITERS["trexio text"](path, STATES[0])
    table = path / "determinant_list.txt"
    rows = [line.split() for line in table.read_text().splitlines()]
    table.write_text("".join("".join(f"{x:>10} " for x in row) + "\n" for row in rows))
    assert_is(sa.load(path), STATES[0])
    table.write_text(table.read_text().replace("0 ", "O ", 1))
    with pytest.raises(ValueError, match=r"determinant_list\.txt is damaged between its lines 1 "):
        sa.load(path)


def test_a_packed_array_is_unpacked_once_in_a_pass(path, monkeypatch):
    source, unpacked, read = path.with_suffix(".npz"), [], zipfile.ZipExtFile._read1
    np.savez_compressed(
        source, alpha=WORDS[:, 0], beta=WORDS[:, 1], coefficients=STATES[0], norb=NORB
    )
    blocks = open_list(source).blocks()
    monkeypatch.setattr(
        zipfile.ZipExtFile, "_read1", lambda *x: unpacked.append(read(*x)) or unpacked[-1]
    )
    assert len(list(blocks)) == 8
    assert sum(map(len, unpacked)) == WORDS.nbytes + STATES[0].nbytes + 3 * 128  # the headers


def test_further_arrays_are_not_ignored(path):
    same, different = np.ones((36, 1), np.uint64), np.arange(36, dtype=np.uint64)[:, None]
    write_qmcpack(path, STATES[0], CI_2=same)
    assert_is(sa.load(path), STATES[0])
    write_qmcpack(path, STATES[0], CI_2=different)
    with pytest.raises(ValueError, match="more than two kinds of particles"):
        sa.load(path)
    write_npz(path, alpha=WORDS[:, 0], beta=WORDS[:, 1], coefficients=STATES[0], phases=FLIPS)
    with pytest.warns(UserWarning, match="did not read phases"):
        sa.load(path)
    write_npz(path, ci=np.array([[0, 1.0], [-1, 0]]), nelec=(1, 1))
    with pytest.raises(ValueError, match="could be a CI vector or a tensor"):
        sa.load(path)
    assert sa.load(path, variable="ci").order == 2


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["metadata/x", "mo/x"], "TREXIO file lacks determinants"),
        (["Wavefunction/PHMSD/occs"], "trial state of ipie or QMCPACK"),
        (["MultiDet/CI_Alpha", "MultiDet/Coeff"], "spinors"),
    ],
)
def test_other_hdf5_files_are_called_what_they_are(path, names, message):
    with h5py.File(path, "w") as file:
        file.update({name: [1] for name in names})
    with pytest.raises(ValueError, match=message):
        sa.load(path)
