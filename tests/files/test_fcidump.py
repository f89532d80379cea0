import itertools
import re

import pytest
from numpy.testing import assert_allclose
from pyscf import ao2mo, fci, gto, scf
from pyscf.tools import fcidump as pyscf_fcidump

import stiefel_anti as sa
from stiefel_anti._files import fcidump
from stiefel_anti._files.request import Request

HEAD = " &FCI NORB=2,NELEC=2,MS2=0,\n  ORBSYM=1,1,\n  ISYM=1,\n &END\n"
BODY = "0.75 1 1 1 1\n0.125 2 1 2 1\n0.5 2 2 1 1\n-1.25 1 1 0 0\n0.25 2 1 0 0\n0.625 0 0 0 0\n"
CROSSED = "0.125 2 1 1 2\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(fcidump, "_CHARACTERS_AT_A_TIME", 30)

    def from_content(content, request=None):
        path = tmp_path / "FCIDUMP"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fcidump.read(path, request or Request())

    return from_content


@pytest.fixture(scope="module")
def dump(tmp_path_factory):
    path = tmp_path_factory.mktemp("dump") / "FCIDUMP"
    molecule = gto.M(atom="H 0 0 0; H 0 0 1; H 0 1 2.2; H 1 0 3", spin=2, verbose=0)
    pyscf_fcidump.from_scf(scf.ROHF(molecule).run(), str(path))
    return path


def test_the_integrals_are_those_that_pyscf_reads(dump):
    found, expected = fcidump.read(dump, Request()), pyscf_fcidump.read(str(dump), verbose=False)
    assert_allclose(found.one_body, expected["H1"], atol=1e-15)
    assert_allclose(found.two_body, expected["H2"], atol=1e-15)
    assert (found.constant, found.electrons) == (expected["ECORE"], (3, 1))


def test_it_loads_as_the_hamiltonian_of_a_full_ci(dump):
    read = pyscf_fcidump.read(str(dump), verbose=False)
    energy, _ = fci.direct_spin1.kernel(read["H1"], read["H2"], 4, (3, 1), ecore=read["ECORE"])
    assert sa.ground_state(sa.load(dump), rank=4).energy == pytest.approx(energy, abs=1e-10)


def test_a_file_may_list_every_ordering(dump, read):
    expected = fcidump.read(dump, Request()).two_body
    full = ao2mo.restore(1, expected, 4)
    orderings = itertools.product(range(4), repeat=4)
    lines = [f"{full[x]} {' '.join(str(k + 1) for k in x)}\n" for x in orderings]
    content = "&FCI NORB=4,NELEC=4,IGENERAL=1 &END\n" + "".join(lines) + "0.0 0 0 0 0"
    assert_allclose(read(content).two_body, expected, atol=1e-15)


FORMS = {
    "Molpro": HEAD.replace("&END", "/") + BODY.replace("0.75", "0.7500D+00"),
    "Psi4": "&FCI\nNORB=2,\nNELEC=2,\nMS2=0,\nUHF=.FALSE.,\nORBSYM=1,1,\nPNTGRP=C1,\n&END\n" + BODY,
    "lower case": "a title\n$fci norb = 2 nelec = 2 symlz=2*0 $end\n\n" + BODY + "\n\n",
    "orbital energies": HEAD + BODY + "-0.5 1 0 0 0\n0.5 2 0 0 0\n",
    "upper triangles": HEAD + BODY.replace("2 2 1 1", "1 1 2 2").replace("2 1", "1 2"),
    "equal entries": HEAD + CROSSED + "0.25 1 2 0 0\n" + BODY,
    "commas": HEAD + BODY.replace(" ", ", "),
    "decimal commas": HEAD + BODY.replace(".", ","),
    "Windows": (HEAD + "! a remark\n" + BODY).replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_as_programs_write_it(read, form):
    request = Request()
    one_body, two_body, constant, electrons = read(FORMS[form], request)
    assert one_body.tolist() == [[-1.25, 0.25], [0.25, 0]]
    assert two_body.tolist() == [0.75, 0, 0.125, 0.5, 0, 0]
    assert (constant, electrons, request.warnings) == (0.625, (1, 1), [])


def flagged(key):
    return HEAD.replace("ISYM=1", key) + BODY


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (flagged("IUHF=1"), "IUHF marks unrestricted"),
        (flagged("UHF=.TRUE."), "UHF marks unrestricted"),
        (flagged("TREL=T"), "relativistic"),
        (flagged("SYMLZ=-1,1"), "fourfold"),
        (flagged("IGENERAL=1"), "fourfold"),
        (HEAD + "0.5 3 3 1 1\n" + BODY, "line 5 has the index 3, .*unrestricted"),
        (HEAD + "0.5 9 9 1 1\n" + BODY, "line 5 has the index 9, but NORB is 2; correct"),
        (HEAD + BODY + BODY, "line 16 is a second constant.*unrestricted"),
        (HEAD + "(0.5,0.1) 2 2 2 2\n" + BODY, "line 5 has a complex"),
        (HEAD + "0.5 0.1 2 2 2 2\n" + BODY, "line 5 has a complex"),
        (HEAD + BODY + "\n0.25 2 1 1 2\n", "line 12 gives 0.25, and another line 0.125"),
        (HEAD + "1.0 1 2 0 0\n2.0 2 1 0 0\n" + BODY, "line 5 gives 1, and another line 2"),
        (HEAD.replace("B=2", "B=3") + BODY + CROSSED + "0.5 3 1 2 1\n", "tells .* fourfold"),
        (HEAD + "0.5 0 1 0 1\n" + BODY, "line 5 .*count from 1"),
        (HEAD + "nan 2 2 2 2\n" + BODY, "line 5: 'nan' is not finite"),
        (HEAD + "0.5 0 0 0 0\n0.5 1 1 1 1\n", "ends before its one-body"),
        (HEAD.replace("MS2=0", "MS2=1") + BODY, "no state in 2 orbitals"),
        (HEAD.replace("NORB=2,", "") + BODY, "must give NORB"),
        (HEAD.replace("B=2", "B=9000") + BODY, "would need"),
    ],
)
def test_other_layouts_and_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_file_that_is_cut_anywhere_is_refused(read):
    whole = (HEAD + BODY).rstrip()
    for length in range(6, len(whole)):
        with pytest.raises(ValueError, match=r"write (it|the file) again"):
            read(whole[:length])


def test_a_doubtful_header_is_warned_of(read):
    request = Request()
    assert read(flagged("SHIFT=2").replace("C=2", "C=3"), request).electrons == (2, 1)
    assert re.search("took MS2=1.*did not use SHIFT", " ".join(request.warnings))
