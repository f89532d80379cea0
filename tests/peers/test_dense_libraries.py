import numpy as np
import pandas
import pytest
import pyttb
from numpy.testing import assert_allclose

import stiefel_anti as sa
from studies import peers
from tests import reference


@pytest.mark.parametrize("order", [2, 3, 4])
def test_files_that_pyttb_writes(tmp_path, rng, order):
    tensor = reference.gaussian_tensor(rng, 5, order)
    dense = pyttb.tensor(reference.dense(tensor))
    for exported in (dense, dense.to_sptensor()):
        pyttb.export_data(exported, str(tmp_path / "t.tns"))
        assert_allclose(sa.load(tmp_path / "t.tns").values, tensor.values, rtol=1e-15)


def test_every_peer_finds_our_optimum():
    tensor = sa.gallery.planted_tensor(9, 3, 5, noise=0.5)
    dense, best = reference.dense(tensor), sa.approximate(tensor, 5)
    for solve in peers.configurations(dense, 5).values():
        assert peers.relative_error(dense, solve()) == pytest.approx(best.relative_error, abs=1e-9)


def test_pandas_takes_our_tables_and_we_take_its_files(tmp_path):
    table = sa.compare(reference.GHZ, 5, ["hooi", "hopm"])
    frame = pandas.DataFrame(table)
    assert list(frame.columns) == table.columns
    assert frame["error"].dtype == float
    assert frame["error"][0] == table[0]["error"]
    columns = dict(zip("ijk", reference.W.indices().T, strict=True), value=reference.W.values)
    pandas.DataFrame(columns).to_csv(tmp_path / "w.csv")
    assert np.array_equal(sa.load(tmp_path / "w.csv").values, reference.W.values)
