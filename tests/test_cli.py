import json
import os
import pty
import select
import signal
import subprocess
import sys

import numpy as np
import pytest
from stiefel_anti.solvers._driver.names import NAMES

import stiefel_anti as sa
from stiefel_anti import _cli
from stiefel_anti._cli import sources
from stiefel_anti.fermions import WaveFunction, best_orbitals
from tests import reference


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("w.npy", reference.dense(reference.W))

    def command(line, status=0):
        with pytest.raises(SystemExit) as exit_:
            _cli.main(line.split())
        out, err = capsys.readouterr()
        assert (exit_.value.code or 0) == status, err
        if status == 2:
            return [line for line in err.splitlines() if not line.startswith("note: compiling")]
        return json.loads(out) if "--json" in line else out

    return command


def test_approximate_prints_saves_and_reads_back(run, tmp_path):
    found = run("approximate w.npy --rank 3 --json --out r.npz --plot r.pdf")
    assert found["overlap"] ** 2 == pytest.approx(4 / 9)
    assert run("info r.npz --json") == found | {"source": "r.npz"}
    assert "local optimum   yes" in run("info r.npz --out r.mat")
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")
    assert run("approximate special-lagrangian -r 3 --complex --json")["is_proved_best"]
    assert run("approximate function:n=12 --max-error 0.01 --json")["rank"] == 6


def test_sums(run, tmp_path):
    found = run("sum w.npy --terms 2 --json --out two.npz --plot two.png")
    assert found["relative_errors"][0] ** 2 == pytest.approx(5 / 9)
    assert run("info two.npz --json --out two.mat --plot two.pdf") == found | {"source": "two.npz"}
    assert run("sum w.npy --max-error 1e-9 --start two.npz -o three.npz --json")["terms"] == 3
    assert run("verify three.npz w.npy --json")["verified"]
    sa.save("psi.npz", WaveFunction([[4, 0], [0, -3]], 2, (1, 1)))
    assert run("sum psi.npz -k 5 --json")["coefficients"] == pytest.approx([0.8, 0.6])
    assert "max-time" in run("sum psi.npz -k 2 --max-time 0", 3)
    assert run("sum psi.npz", 2) == ["error: give either --terms or --max-error"]


def test_ground_states(run, tmp_path):
    """Two sites with hopping -1 and repulsion 3 have the energies -1 and, as a triplet, 0."""
    lines = "&FCI NORB=2,NELEC=2 /\n3 1 1 1 1\n3 2 2 2 2\n-1 2 1 0 0\n0.5 0 0 0 0\n"
    (tmp_path / "FCIDUMP").write_text(lines)
    assert run("info FCIDUMP --json -o h.npz")["electrons"] == [1, 1]
    found = run("ground-state h.npz --ncas 2 --nelecas 2 --json -o r.npz --plot r.png")
    assert found["energy"] == pytest.approx(-0.5)
    assert run("info r.npz --json -o r.mat") == found | {"source": "r.npz"}
    assert "claims no proof" in run("verify r.npz h.npz", 2)[0]
    triplet = run("ground-state FCIDUMP -r 2 --total-spin 1 --start r.npz --json")
    assert triplet["energy"] == pytest.approx(0.5)
    free = "ground-state hubbard:sites=3x2,periodic=false -p 2"
    assert run(f"{free} --accuracy 1e-9 --json")["energy"] == pytest.approx(-2 - 2**0.5)
    assert "no-low-rank" in run("ground-state hubbard:sites=6 -p 1,1 -r 2 --accuracy 1e-9", 3)


def test_not_converging_is_not_success(run):
    assert "max-iterations" in run("approximate random -r 5 -s jacobi --max-iterations 1", 3)
    assert "direct" in run("approximate random -r 5 -s hosvd")


def test_compare_and_ranks(run, tmp_path):
    rows = run("compare random ghz -r 3 -s jacobi,hopm -s newton --json -o t.csv --plot t.png")
    assert [row["solver"] for row in rows] == ["jacobi", "hopm", "newton"] * 2
    assert "zhang-kollar" in run("compare w.npy -r 3 --plot one.svg")
    assert [row["rank"] for row in run("ranks w.npy --json -o r.json --plot r.png")] == [3, 5, 6]
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 7
    assert {path.name for path in tmp_path.iterdir()} >= {"t.png", "one.svg", "r.json", "r.png"}


def test_info_converts_and_states_what_it_inferred(run):
    assert "multilinear rank  6" in run("info w.npy --out w.tns --plot s.png")
    assert "index base 1 (inferred), size 6 (inferred)" in run("info w.tns")
    assert run("info w.tns --size 8 --json")["n"] == 8
    assert "energy -11.5024617" in run("info ground-state:n=9,order=4,length=1")


def test_wave_functions(run, rng):
    state = WaveFunction(rng.standard_normal((6, 6)), 4, 4)
    sa.save("psi.npz", state)
    found = run("approximate psi.npz -r 3 --spin unrestricted --json")
    assert found["overlap"] == pytest.approx(best_orbitals(state, 3, spin="unrestricted").overlap)
    assert sum(run("info psi.npz --json")["occupations"]) == pytest.approx(4)
    assert run("compare psi.npz -r 6 -s newton --json")[0]["n"] == 8


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("approximate w.npy -r 2", "rank 2 is below the order 3"),
        ("approximate w.npy -r 3.5", "whole number, got 3.5"),
        ("approximate w.npy -r three", "--rank"),
        ("approximate w.npy", "--rank or --max-error"),
        ("approximate w.npy -r 3 -s als", "unknown solver 'als'; choose from auto"),
        ("approximate w.npy -r 5 -s hopm", "equal the order"),
        ("approximate w.npy -r 3 --spin general", "for wave functions"),
        ("approximate ones.npy -r 3", "not antisymmetric"),
        ("approximate missing.npy -r 3", "neither a file nor a gallery name"),
        ("approximate missing.npy -r 3 -o no/r.npz", "cannot write no/r.npz"),
        ("approximate missing.npy -r 3 -o r.txt", "choose from .npz, .mat"),
        ("compare missing.npy -r 3 --plot no/p.png", "cannot write no/p.png"),
        ("compare w.npy -r 7", "above the size 6"),
        ("approximate hubbard -r 3", "is a hamiltonian, and not a tensor or a wave function; try"),
        ("sum hubbard -k 2", "try the command ground-state"),
        ("ground-state w.npy -r 3", "is a tensor, and not a Hamiltonian"),
        ("ground-state hubbard -r 3", "give --particles"),
        ("ground-state hubbard -p 2,2", "give --rank, --accuracy or both"),
        ("ground-state hubbard -p two -r 3", "write it as 6, or as 4,2"),
        ("info hubbard --plot h.png", "leave out --plot"),
        ("info empty.csv", "empty"),
        ("info w.npy -o w.npy", "would destroy the input"),
        ("info .", "directory"),
        ("info random:m=3", "no parameter 'm'"),
        ("info random:n=1000,order=9", "would need"),
        ("info w.npy --size 9", "does not apply"),
        ("compare w -r 3 --checkpoint t.json -o ./t.json", "would overwrite the checkpoint"),
    ],
)
def test_bad_input_gets_one_line(run, tmp_path, line, message):
    np.save("ones.npy", np.ones((3, 3, 3)))
    (tmp_path / "empty.csv").touch()
    (error,) = run(line, 2)
    assert error.startswith("error: ")
    assert message in error


def test_the_help_lists_every_name_and_loads_nothing_heavy():
    assert _cli._SOLVERS.split(", ") == list(NAMES)
    names = (x.split("Names: ")[1].rstrip(".") for x in (_cli._SOURCE_HELP, _cli._HAMILTONIAN_HELP))
    assert ", ".join(names).split(", ") == list(sources._GALLERY)
    command = [sys.executable, "-X", "importtime", "-m", "stiefel_anti", "approximate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--max-error" in done.stdout
    assert not any(name in done.stderr for name in ("numba", "pymanopt", "scipy", "matplotlib"))


def test_a_terminal_shows_progress_and_ctrl_c_saves_the_best_point(tmp_path):
    screen, terminal = pty.openpty()
    line = "approximate random:n=40 -r 8 -s zhang-kollar --starts 100000 --json -o"
    command = [sys.executable, "-m", "stiefel_anti", *line.split(), tmp_path / "r.npz"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown = b""
            while b"relative error" not in shown and select.select([screen], [], [], 120)[0]:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            report = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()
    assert b"iteration" in shown
    assert (process.returncode, report["status"]) == (130, "interrupted")
    saved = sa.load(tmp_path / "r.npz")
    tensor = sa.gallery.random_tensor(40)
    assert (tensor - saved.reconstruct()).norm() == pytest.approx(report["error"])
