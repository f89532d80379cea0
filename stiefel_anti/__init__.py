"""Best low multilinear rank approximation of antisymmetric tensors.

Start with `approximate`. Names load on first use, so that `stiefel-anti --help` waits for neither
numba nor pymanopt.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stiefel_anti import fermions as fermions
    from stiefel_anti import gallery as gallery
    from stiefel_anti import plots as plots
    from stiefel_anti import solvers as solvers
    from stiefel_anti._approximate import approximate as approximate
    from stiefel_anti._approximate import error_by_rank as error_by_rank
    from stiefel_anti._compare import compare as compare
    from stiefel_anti._costs.rank_one import RankOneCost as RankOneCost
    from stiefel_anti._costs.tucker import TuckerCost as TuckerCost
    from stiefel_anti._files import load as load
    from stiefel_anti._files import save as save
    from stiefel_anti._memory import TooLargeError as TooLargeError
    from stiefel_anti._result import History as History
    from stiefel_anti._result import Interrupted as Interrupted
    from stiefel_anti._result import Iterate as Iterate
    from stiefel_anti._result import Result as Result
    from stiefel_anti._result import Status as Status
    from stiefel_anti._table import Table as Table
    from stiefel_anti._tensor import AntisymmetricTensor as AntisymmetricTensor
    from stiefel_anti._tensor import antisymmetrize as antisymmetrize
    from stiefel_anti._tensor import attainable_ranks as attainable_ranks
    from stiefel_anti._tensor import wedge as wedge

__version__ = "1.0.0"

_SUBMODULES = ("fermions", "gallery", "plots", "solvers")
_HOMES = {
    "AntisymmetricTensor": "_tensor",
    "History": "_result",
    "Interrupted": "_result",
    "Iterate": "_result",
    "RankOneCost": "_costs.rank_one",
    "Result": "_result",
    "Status": "_result",
    "Table": "_table",
    "TooLargeError": "_memory",
    "TuckerCost": "_costs.tucker",
    "antisymmetrize": "_tensor",
    "approximate": "_approximate",
    "attainable_ranks": "_tensor",
    "compare": "_compare",
    "error_by_rank": "_approximate",
    "load": "_files",
    "save": "_files",
    "wedge": "_tensor",
}

if not TYPE_CHECKING:
    __all__ = [*_HOMES, *_SUBMODULES]

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(__all__)
