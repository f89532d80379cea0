"""The instructions, and the plain functions that stand in for them, against NumPy."""

import os
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stiefel_anti._kernels import instructions, vectors
from tests import reference


def exercise(v):
    """A function that uses the vectors of the module `v`."""

    def run(source, number, count, out):
        x, y = v.load(source, 1, count), v.load(source, 3, 99)
        v.store(out[0], 1, count, y)
        v.store(out[1], 0, 99, v.add_multiple(v.times(2.0, y), number, x))
        v.store(out[2], 0, 99, v.twisted(y, source, -1.0))
        v.store(out[3], 0, 99, v.larger(v.zeros(), y))
        wide = v.load_like(v.wide_zeros(), out[4], 1)
        v.store_whole(out[5], 0, v.add_multiple(wide, number, wide))
        return v.summed(v.add_products(v.zeros(), x, y))

    return run


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("compiled", [True, False])
def test_each_operation(rng, monkeypatch, dtype, compiled):
    if compiled:
        run = numba.njit(exercise(vectors))
    else:
        monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
        run = exercise(SimpleNamespace(**runpy.run_path(vectors.__file__)))
    source = reference.normal(rng, 12, dtype).astype(dtype)
    lanes, number = (4, 0.5 - 2j) if dtype is np.complex128 else (8, -1.5)
    for count in range(-1, lanes + 2):
        out = reference.normal(rng, (6, 13), dtype)
        expected, used = out.copy(), np.arange(lanes) < count
        x, y = (part.astype(out.dtype) for part in (source[1:][:lanes] * used, source[3:][:lanes]))
        expected[0, 1:][:lanes][used] = y[used]
        expected[1:4, :lanes] = 2 * y + number * x, y.conj(), abs(y.view(float)).view(out.dtype)
        expected[5, : lanes * 3 // 2] = (1 + number) * out[4, 1:][: lanes * 3 // 2]
        assert run(source, number, count, out) == pytest.approx(np.vdot(x, y).real, abs=1e-14)
        assert_allclose(out, expected, atol=1e-14)
        assert_array_equal(out[0], expected[0])


def test_the_trial_for_untested_versions_passes_on_this_one():
    assert instructions.try_out() is None


def test_a_solve_without_the_compiler():
    call = "print(sa.approximate(sa.gallery.form('w').to_dense(), 3, starts=3).overlap ** 2)"
    hide = "import sys; sys.modules.update(jax=None, torch=None, tensorflow=None)"  # slow imports
    command = [sys.executable, "-c", f"{hide}; import stiefel_anti as sa; {call}"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert float(printed) == pytest.approx(4 / 9, abs=1e-12)
