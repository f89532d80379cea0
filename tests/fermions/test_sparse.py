import pickle

import numpy as np
import pytest
from pyscf import cc, ci, fci, gto, scf

from stiefel_anti._kernels import couplings
from stiefel_anti._support.memory import TooLargeError
from stiefel_anti.fermions import WaveFunction
from stiefel_anti.fermions._states.sparse import SparseWaveFunction
from tests.fermions.lists import spread, thinned

CASES = [(6, (3, 3), float), (6, (4, 2), complex), (5, (2, 0), float), (4, (4, 1), float)]


@pytest.mark.parametrize("bucket", [16, 2**18])
@pytest.mark.parametrize(("norb", "nelec", "dtype"), CASES)
def test_a_list_has_the_properties_of_its_dense_state(
    random_state, rng, monkeypatch, norb, nelec, dtype, bucket
):
    monkeypatch.setattr(couplings, "_BUCKET", bucket)
    dense = thinned(random_state(norb, nelec, dtype), rng)
    state = SparseWaveFunction.from_dense(dense)
    assert state.ndet == np.count_nonzero(dense.matrix)
    np.testing.assert_array_equal(state.to_dense().matrix, dense.matrix)
    wide, places = spread(state, 150, rng)
    for spin in ("alpha", "beta", "total"):
        expected = dense.density_matrix(spin)
        np.testing.assert_allclose(state.density_matrix(spin), expected, atol=1e-13)
        among_many = wide.density_matrix(spin)[np.ix_(places, places)]
        np.testing.assert_allclose(among_many, expected, atol=1e-13)
    np.testing.assert_allclose(state.natural_orbitals()[0], dense.natural_orbitals()[0], atol=1e-13)
    unit = dense.matrix / dense.norm()
    parts = [part for part in (unit.real, unit.imag) if part.any()]
    expected = sum(
        fci.spin_square(part / np.linalg.norm(part), norb, nelec)[0] * np.sum(part**2)
        for part in parts
    )
    assert state.spin_square() == pytest.approx(expected, abs=1e-12)
    assert wide.spin_square() == pytest.approx(expected, abs=1e-12)


def test_interleaved_signs_are_those_of_openfermion(random_state, rng):
    dense = random_state(4, (2, 3))
    state = SparseWaveFunction.from_dense(dense)
    qubits = dense.to_openfermion()
    alpha, beta, _ = state.to_bitstrings()
    codes = np.stack([(alpha[:, 0] >> p & 1) + 2 * (beta[:, 0] >> p & 1) for p in range(4)], 1)
    values = qubits[np.array([0, 2, 1, 3])[codes] @ 4 ** np.arange(3, -1, -1)]
    read = [SparseWaveFunction.from_block2(codes.astype(np.uint8), values)]
    for letters in ("0ab2", "0ud2", "0+-2", "eabd"):
        texts = [" ".join(letters[code] for code in row) for row in codes]
        read.append(SparseWaveFunction.from_occupation_strings(texts, values, signs="interleaved"))
    for other in read:
        np.testing.assert_array_equal(other.to_dense().matrix, dense.matrix)
    wide = spread(state, 200, rng)[0]
    words = wide.to_bitstrings()[:2]
    other = SparseWaveFunction.from_bitstrings(*words, values, 200, signs="interleaved")
    np.testing.assert_array_equal(other.matrix.data, wide.matrix.data)


def test_repeats_add_up_and_the_order_of_operators_counts():
    rows = [((0, 1), (2,), 1.0), ((1, 0), (2,), 0.25), ((3, 1), (0,), 2j)]
    state = SparseWaveFunction.from_determinants(rows, 4)
    assert state.ndet == 2
    expected = WaveFunction.from_determinants(rows, 4).matrix
    np.testing.assert_array_equal(state.to_dense().matrix, expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(state)).to_dense().matrix, expected)


def test_many_strings_and_signed_words(rng):
    pairs = np.argsort(rng.random((9000, 64)), axis=1)[:, :3].astype(np.uint64)
    alpha = (np.uint64(1) << pairs).sum(axis=1, dtype=np.uint64)
    state = SparseWaveFunction.from_bitstrings(alpha.view(np.int64), 0 * alpha, np.ones(9000), 64)
    distinct, counts = np.unique(alpha, return_counts=True)
    np.testing.assert_array_equal(state.strings[0][:, 0], distinct)
    np.testing.assert_array_equal(state.matrix.data, counts)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(scale):
    state = SparseWaveFunction.from_bitstrings([1, 2], [2, 1], [scale, -scale], 2)
    assert state.spin_square() == pytest.approx(2)
    np.testing.assert_allclose(state.density_matrix(), np.eye(2))


def test_truncation_keeps_the_largest():
    state = SparseWaveFunction.from_bitstrings([1, 2, 4], [1, 2, 4], [0.1, -0.9, 0.3], 3)
    for cut in (state.truncate(2), state.truncate(threshold=0.2)):
        assert cut.to_bitstrings()[2].tolist() == [-0.9, 0.3]
        assert cut.matrix.shape == (2, 2)
    with pytest.raises(ValueError, match=r"the largest is 0\.9"):
        state.truncate(threshold=1)


def test_selected_ci_of_pyscf_and_qiskit(molecule):
    from qiskit_addon_sqd.fermion import SCIState

    dense = molecule("triplet").state
    strings = [fci.cistring.make_strings(range(6), count)[::2] for count in dense.nelec]
    values = dense.matrix[::2, ::2].copy()
    vector = fci.selected_ci._as_SCIvector(values, strings)
    expected = fci.selected_ci.to_fci(vector, 6, dense.nelec)
    sampled = SCIState(values, *strings, 6, dense.nelec)
    for state in (
        SparseWaveFunction.from_pyscf(vector, 6, dense.nelec),
        SparseWaveFunction.from_sci_state(sampled),
    ):
        np.testing.assert_array_equal(state.to_dense().matrix, expected)
    with pytest.raises(ValueError, match=r"strings hold \(4, 2\)"):
        SparseWaveFunction.from_pyscf(vector, 6, 6)


@pytest.mark.parametrize(("name", "frozen"), [("chain", None), ("water", 1), ("water", [0, 2, 6])])
def test_cisd_and_ccsd(molecule, name, frozen):
    field = molecule(name).field
    norb, nelec = field.mol.nao, field.mol.nelec
    solver = ci.CISD(field, frozen=frozen).run(max_cycle=3)
    state = SparseWaveFunction.from_cisd(solver)
    expected = ci.cisd.to_fcivec(solver.ci, norb, nelec, frozen)
    # PySCF moves the frozen electrons to the front, which is one sign for the whole state.
    expected *= np.sign(expected[0, 0] * solver.ci[0])
    np.testing.assert_allclose(state.to_dense().matrix, expected, atol=1e-14)
    np.testing.assert_allclose(state.density_matrix(), solver.make_rdm1(), atol=1e-12)
    cluster = cc.CCSD(field, frozen=frozen).run(max_cycle=2)
    doubles = cluster.t2 + np.einsum("ia,jb->ijab", cluster.t1, cluster.t1)
    vector = solver.amplitudes_to_cisdvec(1, cluster.t1, doubles)
    expected = SparseWaveFunction.from_cisd(solver, vector).to_dense().matrix
    state = SparseWaveFunction.from_ccsd(cluster)
    np.testing.assert_allclose(state.to_dense().matrix, expected, atol=1e-14)


@pytest.mark.filterwarnings("error:alpha and beta")
def test_unrestricted_cisd(molecule):
    field = molecule("triplet").field
    solver = ci.UCISD(field.to_uhf()).run(max_cycle=3)
    expected = ci.ucisd.to_fcivec(solver.ci, 6, (4, 2))
    state = SparseWaveFunction.from_cisd(solver)
    np.testing.assert_allclose(state.to_dense().matrix, expected, atol=1e-14)
    with pytest.warns(UserWarning, match="only spin='unrestricted' is meaningful"):
        SparseWaveFunction.from_cisd(ci.UCISD(field.to_uhf().run(max_cycle=1)), solver.ci)
    hydrogen = scf.GHF(gto.M(atom="H 0 0 0; H 0 0 1", verbose=0)).run()
    with pytest.raises(ValueError, match="mix the spins"):
        SparseWaveFunction.from_cisd(ci.GCISD(hydrogen))


@pytest.mark.parametrize(
    ("alpha", "beta", "values", "message"),
    [
        ([3, 5, 7], [1, 1, 1], [1, 1, 1], "determinant 2 has 3 alpha electrons"),
        ([3, 3], [1, 2**70], [1, 1], "determinant 1 .* beta in orbital 70"),
        ([3, 3], [1], [1, 1], "2 alpha strings, 1 beta strings"),
        ([3], [1], [np.nan], "nan at index"),
        ([-3], [1], [1], "holds -3"),
        ([0], [0], [1], "at least one"),
        ([], [], [], "empty"),
    ],
)
def test_bad_lists_name_the_cause_and_the_place(alpha, beta, values, message):
    with pytest.raises(ValueError, match=message):
        SparseWaveFunction.from_bitstrings(alpha, beta, values, 4)


def test_other_bad_input():
    with pytest.raises(TypeError, match="must hold integers"):
        SparseWaveFunction.from_bitstrings(np.ones(1), [1], [1], 4)
    with pytest.raises(ValueError, match="determinant 1 has 'x' for orbital 2"):
        SparseWaveFunction.from_occupation_strings(["2ab", "2ax"], [1, 1])
    with pytest.raises(ValueError, match=r"determinant 1 has the alpha orbitals \[1, 1\]"):
        SparseWaveFunction.from_determinants([((0, 1), (), 1), ((1, 1), (), 1)], 3)
    with pytest.raises(TooLargeError):
        SparseWaveFunction.from_bitstrings([2**20 - 1], [2**20 - 1], [1], 100).to_dense()


@pytest.mark.filterwarnings("error")
def test_occupations_with_the_wrong_signs_give_a_warning():
    texts, values = ["2200", "2ab0", "2ba0", "2020"], [0.9, 0.2, 0.2, -0.3]
    codes = [["0ab2".index(letter) for letter in text] for text in texts]
    SparseWaveFunction.from_occupation_strings(texts, values)
    SparseWaveFunction.from_block2(codes, values, signs="blocked")
    message = "is 0.1633 with interleaved signs and 0.0000 with blocked ones.*pass signs='blocked'"
    with pytest.warns(UserWarning, match=message):
        SparseWaveFunction.from_occupation_strings(texts, values, signs="interleaved")
    with pytest.warns(UserWarning, match=message) as caught:
        SparseWaveFunction.from_block2(codes, values)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_truncated_singlet_is_told_from_a_misread_triplet():
    texts = ["2ab0", "2ba0", "abba", "baab"]
    assert SparseWaveFunction.from_occupation_strings(texts, [9, 9, 1, 1]).spin_square() < 0.05
    triplet = ["2ab0", "2ba0", "aabb", "bbaa"], [9, -9, 1, -1]
    assert SparseWaveFunction.from_occupation_strings(*triplet).spin_square() == pytest.approx(2)
    with pytest.warns(UserWarning, match="pass signs='blocked'"):
        SparseWaveFunction.from_occupation_strings(*triplet, signs="interleaved")


def test_spin_couplings_give_a_warning():
    texts, values = ["2200", "2+-0", "++--", "+-+-"], [0.8, 0.3, 0.3, -0.2]
    with pytest.warns(UserWarning, match="spin couplings"):
        SparseWaveFunction.from_occupation_strings(texts, values)
    with pytest.warns(UserWarning, match="spin couplings"):
        SparseWaveFunction.from_block2([["0+-2".index(x) for x in text] for text in texts], values)


def test_the_sites_of_block2_may_be_in_any_order(random_state):
    dense, order = random_state(5, (3, 2)), np.array([3, 0, 4, 2, 1])
    on_sites = dense.rotate(np.eye(5)[:, order]).to_openfermion()
    digits = np.array(np.unravel_index(np.flatnonzero(on_sites), [4] * 5)).T
    codes = np.array([0, 2, 1, 3])[digits][:, np.argsort(order)]
    state = SparseWaveFunction.from_block2(codes, on_sites[on_sites != 0], reorder=order)
    np.testing.assert_allclose(state.to_dense().matrix, dense.matrix, atol=1e-14)
    with pytest.raises(ValueError, match="each of 0 to 4 once"):
        SparseWaveFunction.from_block2(codes, codes[:, 0], reorder=[1, 2, 3, 4, 5])
