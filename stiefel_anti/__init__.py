"""Antisymmetric tensors of low multilinear rank. Start with `approximate` or `ground_state`."""

from typing import TYPE_CHECKING

from stiefel_anti._support.exports import export_lazily as _export_lazily

if TYPE_CHECKING:
    from stiefel_anti import fermions as fermions
    from stiefel_anti import gallery as gallery
    from stiefel_anti import interfaces as interfaces
    from stiefel_anti import plots as plots
    from stiefel_anti import solvers as solvers
    from stiefel_anti import testing as testing
    from stiefel_anti._calls.approximate import approximate as approximate
    from stiefel_anti._calls.approximate import error_by_rank as error_by_rank
    from stiefel_anti._calls.compare import compare as compare
    from stiefel_anti._calls.verify import verify as verify
    from stiefel_anti._core.cost import Cost as Cost
    from stiefel_anti._core.history import History as History
    from stiefel_anti._core.history import Iterate as Iterate
    from stiefel_anti._core.history import Status as Status
    from stiefel_anti._core.result import Result as Result
    from stiefel_anti._core.run import Interrupted as Interrupted
    from stiefel_anti._core.table import Table as Table
    from stiefel_anti._energy.cost import EnergyCost as EnergyCost
    from stiefel_anti._energy.hamiltonian import Hamiltonian as Hamiltonian
    from stiefel_anti._energy.result import EnergyResult as EnergyResult
    from stiefel_anti._energy.search import ground_state as ground_state
    from stiefel_anti._files import load as load
    from stiefel_anti._files import save as save
    from stiefel_anti._files.sharded import load_sharded as load_sharded
    from stiefel_anti._sums.tensors import WedgeSum as WedgeSum
    from stiefel_anti._sums.tensors import WedgeSumCost as WedgeSumCost
    from stiefel_anti._sums.tensors import wedge_sum as wedge_sum
    from stiefel_anti._support.memory import TooLargeError as TooLargeError
    from stiefel_anti._tensors.rank_one import RankOneCost as RankOneCost
    from stiefel_anti._tensors.tensor import AntisymmetricTensor as AntisymmetricTensor
    from stiefel_anti._tensors.tensor import antisymmetrize as antisymmetrize
    from stiefel_anti._tensors.tensor import attainable_ranks as attainable_ranks
    from stiefel_anti._tensors.tensor import wedge as wedge
    from stiefel_anti._tensors.tucker import TuckerCost as TuckerCost
    from stiefel_anti._tensors.tucker_tensor import TuckerTensor as TuckerTensor

__version__ = "1.2.0"

_export_lazily(globals())
