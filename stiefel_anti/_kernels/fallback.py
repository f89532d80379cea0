"""Go on without a private part of numba that another version has moved or changed."""

import contextlib
import warnings
from collections.abc import Iterator

import numba

_told: set[str] = set()


@contextlib.contextmanager
def plain_if_moved(consequence: str) -> Iterator[None]:
    """Leave the block at any error, and warn once of the `consequence`."""
    try:
        yield
    except Exception as error:
        if consequence not in _told:
            _told.add(consequence)
            warnings.warn(
                f"numba {numba.__version__} differs from the versions that stiefel-anti was tested "
                f"with ({error!r:.200}), so {consequence}; results are not affected",
                stacklevel=3,
            )
