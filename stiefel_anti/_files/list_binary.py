"""Determinant lists in the binary files of TREXIO, QMCPACK, Dice and NumPy."""

import itertools
import math
import re
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stiefel_anti._files import hdf5, npy
from stiefel_anti._files.list_source import Block, ListSource
from stiefel_anti._files.request import Request, Shape, damage_reported
from stiefel_anti._kernels.strings import packed
from stiefel_anti._kernels.threads import spans
from stiefel_anti._support.checks import whole_number
from stiefel_anti._support.typing import Array

BLOCK_ROWS = 1 << 18
# Arrays that may stand beside a list without changing what it means.
_HARMLESS = ("norb", "nelec", "energy", "rdm1", "rdm2")
_NO_DETERMINANTS = "this TREXIO file lacks determinants or their coefficients; export it with them"
_UNRESTRICTED = (
    "the file has different orbitals for alpha and beta electrons, as after UHF; only "
    "spin='unrestricted' is meaningful for it, and neither <S^2> nor spin-summed occupations are"
)


class Trexio(ListSource):
    """TREXIO's HDF5 back end."""

    kind = "TREXIO"

    def _open(self, request: Request) -> tuple[int, int] | None:
        with hdf5.opened(self.path) as file:
            group = file.get("determinant", ())
            if "determinant_list" not in group or "determinant_coefficient" not in group:
                raise ValueError(_NO_DETERMINANTS)
            states = _states(group, r"determinant_coefficient(?:_state_(\d+))?")
            _warn_of_others(group, ["determinant_list", *states.values()], request)
            if len(states) == 1:  # newer files hold one state each, and say which
                states = {_attribute(file, "state_id") or 0: states.popitem()[1]}
            self._name = states[request.choose_state(states)]
            strings, values = (hdf5.dataset(group, x) for x in ("determinant_list", self._name))
            norb, count = _attribute(file, "mo_num"), _attribute(file, "determinant_num")
            if norb is None:
                raise ValueError("this TREXIO file lacks mo_num, the number of orbitals")
            self.norb, self.count = norb, values.size if count is None else count
            _require_rows(strings, (self.count * 2 * self.words,))
            _require_rows(values, (self.count,))
            if "mo/mo_spin" in file and np.any(file["mo/mo_spin"]):
                request.warnings.append(_UNRESTRICTED)
            up, down = _attribute(file, "electron_up_num"), _attribute(file, "electron_dn_num")
        return None if up is None or down is None else (up, down)

    def _read(self) -> Iterator[Block]:
        width = 2 * self.words
        with hdf5.opened(self.path) as file:
            strings, values = (file["determinant"][x] for x in ("determinant_list", self._name))
            for span in spans(self.count, BLOCK_ROWS):
                flat = strings[span.start * width : span.stop * width]
                alpha, beta = np.hsplit(flat.reshape(-1, width), 2)
                yield alpha, beta, values[span]


class TrexioFolder(ListSource):
    """TREXIO's text back end. The package `trexio` reads all but the two long tables.

    It cuts their lines at fixed places, which differ between its versions 2.5 and 2.6, and so
    misreads or refuses what the other wrote.
    """

    kind = "TREXIO"

    def _open(self, request: Request) -> None:
        try:
            import trexio
        except ImportError:
            raise ValueError(
                "this is a TREXIO folder, which needs trexio: pip install 'stiefel-anti[trexio]'"
            ) from None
        text_back_end = str(self.path), "r", trexio.TREXIO_TEXT
        with damage_reported(trexio.Error), trexio.File(*text_back_end) as file:
            if not (trexio.has_determinant_list(file) and trexio.has_determinant_coefficient(file)):
                raise ValueError(_NO_DETERMINANTS)
            request.choose_state([trexio.read_state_id(file) if trexio.has_state_id(file) else 0])
            self.norb, self.count = trexio.read_mo_num(file), trexio.read_determinant_num(file)
            if trexio.has_mo_spin(file) and np.any(trexio.read_mo_spin(file)):
                request.warnings.append(_UNRESTRICTED)

    def _read(self) -> Iterator[Block]:
        tables = self._table("list", np.int64, 2 * self.words), self._table("coefficient", float, 1)
        for strings, values in zip(*tables, strict=True):
            alpha, beta = np.hsplit(strings, 2)
            yield alpha, beta, values[:, 0]

    def _table(self, name: str, dtype: type, width: int) -> Iterator[Array]:
        path = self.path / f"determinant_{name}.txt"
        with path.open("rb") as file:
            for span in spans(self.count, BLOCK_ROWS):
                # A line without its end may lack digits too.
                lines = [x for x in itertools.islice(file, span.stop - span.start) if b"\n" in x]
                if (rows := span.start + len(lines)) < span.stop:
                    raise ValueError(f"{path.name} is cut off after {rows} of {self.count} lines")
                try:
                    yield np.loadtxt(lines, dtype).reshape(len(lines), width)
                except (ValueError, OverflowError):
                    raise ValueError(
                        f"{path.name} is damaged between its lines {span.start + 1} and {rows}, "
                        f"each of which must hold {width} number{'s' * (width > 1)}"
                    ) from None


class Qmcpack(ListSource):
    """The group `MultiDet` of QMCPACK's HDF5 files."""

    kind, signs_known = "QMCPACK", True

    def _open(self, request: Request) -> None:
        with hdf5.opened(self.path) as file:
            group = file["MultiDet"]
            self._require_two_species(group)
            states = _states(group, r"Coeff(?:_(\d+))?") or {0: "Coeff"}
            name = states[request.choose_state(states)]
            self.norb, self.count = (
                whole_number(np.ravel(hdf5.dataset(group, key)).tolist()[0], key)
                for key in ("nstate", "NbDet")
            )
            strings = [hdf5.dataset(group, *x) for x in (("CI_Alpha", "CI_0"), ("CI_Beta", "CI_1"))]
            names = [name, f"{name}_imag"] if f"{name}_imag" in group else [name]
            arrays = strings + [hdf5.dataset(group, x) for x in names]
            for index, array in enumerate(arrays):
                _require_rows(array, (self.count, *(array.shape[1:2] if index < 2 else ())))
            self._names = [array.name for array in arrays]
            self.dtype = np.result_type(arrays[2].dtype, complex if len(arrays) > 3 else float)
            if not np.all(file.get("parameters/SpinRestricted", True)):
                request.warnings.append(_UNRESTRICTED)

    @staticmethod
    def _require_two_species(group: Any) -> None:
        if ("CI_Alpha" in group or "CI_0" in group) and not ("CI_Beta" in group or "CI_1" in group):
            raise ValueError(
                "this QMCPACK list has one string for each determinant, as for spinors, and only "
                "lists with an alpha and a beta string can be read"
            )
        for species, name in _states(group, r"CI_(\d+)").items():
            if species > 1 and np.any(np.diff(hdf5.dataset(group, name), axis=0)):
                raise ValueError(
                    f"this QMCPACK list has more than two kinds of particles ({name}), and only "
                    "alpha and beta electrons can be read; keep the rows of one string in it"
                )

    def _read(self) -> Iterator[Block]:
        with hdf5.opened(self.path) as file:
            arrays = [file[name] for name in self._names]
            for span in spans(self.count, BLOCK_ROWS):
                alpha, beta, values, *imaginary = (array[span] for array in arrays)
                yield alpha, beta, values + 1j * imaginary[0] if imaginary else values


class Dice(ListSource):
    """Two int32, then for each determinant a float64 and one letter per orbital."""

    kind, signs_known = "Dice", True

    @staticmethod
    def begins(head: bytes) -> bool:
        if len(head) < 17:
            return False
        count, norb = struct.unpack_from("<ii", head)
        return count > 0 and 0 < norb < 2**16 and not head[16 : 16 + norb].strip(b"2ab0")

    def _open(self, request: Request) -> None:
        request.choose_state([0])
        self.count, self.norb = np.fromfile(self.path, "<i4", 2).tolist()
        rows, rest = divmod(self.path.stat().st_size - 8, 8 + self.norb)
        if rows < self.count:
            raise ValueError(f"the file is cut off after {rows} of {self.count} determinants")
        if (rows, rest) != (self.count, 0):
            raise ValueError(f"the file goes on after the {self.count} determinants it announces")

    def _read(self) -> Iterator[Block]:
        record = np.dtype([("value", "<f8"), ("letters", "u1", (self.norb,))])
        for start in range(0, self.count, BLOCK_ROWS):
            rows = np.fromfile(self.path, record, BLOCK_ROWS, offset=8 + start * record.itemsize)
            if (strange := ~np.isin(rows["letters"], list(b"2ab0"))).any():
                row, orbital = np.argwhere(strange)[0].tolist()
                raise ValueError(
                    f"{self._place(start + row)} is damaged: orbital {orbital} has the letter "
                    f"{chr(rows['letters'][row, orbital])!r}, which is none of 2, a, b and 0"
                )
            alpha, beta = (packed(np.isin(rows["letters"], list(x))) for x in (b"2a", b"2b"))
            yield alpha, beta, rows["value"].copy()


class NumpyList(ListSource):
    """An `.npz` file with the arrays in `MEMBERS`, and `norb`."""

    kind = "NumPy"
    MEMBERS = ("alpha", "beta", "coefficients")

    def _open(self, request: Request) -> None:
        request.choose_state([0])
        with npy.opened(self.path) as bundle:
            if "norb" not in bundle:
                raise ValueError(
                    f"the arrays {', '.join(self.MEMBERS)} make a list of determinants; add "
                    "norb, the number of orbitals, or take a tensor with variable= or --variable"
                )
            self.norb = whole_number(bundle["norb"].squeeze(), "norb")
            _warn_of_others(bundle.variables(), [*self.MEMBERS, *_HARMLESS], request)
            shapes, types = zip(*map(bundle.header, self.MEMBERS), strict=True)
        if not self._fit(*shapes):
            raise ValueError(f"{', '.join(self.MEMBERS)} do not fit: they have the shapes {shapes}")
        self.count = math.prod(shapes[2])
        self.dtype = np.result_type(*map(_numeric, types), float)

    @staticmethod
    def _fit(alpha: Shape, beta: Shape, coefficients: Shape) -> bool:
        return len(coefficients) == 1 and alpha[:1] == beta[:1] == coefficients

    def _read(self) -> Iterator[Block]:
        with npy.opened(self.path) as bundle:
            arrays = (bundle.blocks(name, BLOCK_ROWS) for name in self.MEMBERS)
            yield from zip(*arrays, strict=True)


class SqdState(NumpyList):
    """What qiskit-addon-sqd's `SCIState.save` writes: a matrix over two lists of strings."""

    kind, signs_known = "qiskit-addon-sqd", True
    MEMBERS = ("ci_strs_a", "ci_strs_b", "amplitudes")

    @staticmethod
    def _fit(alpha: Shape, beta: Shape, coefficients: Shape) -> bool:
        return len(alpha) == len(beta) == 1 and alpha + beta == coefficients

    def _read(self) -> Iterator[Block]:
        with npy.opened(self.path) as bundle:
            beta = bundle["ci_strs_b"]
            rows = max(1, BLOCK_ROWS // len(beta))
            arrays = bundle.blocks("ci_strs_a", rows), bundle.blocks("amplitudes", rows)
            for alpha, matrix in zip(*arrays, strict=True):
                yield np.repeat(alpha, len(beta)), np.tile(beta, len(alpha)), matrix.ravel()


def _warn_of_others(names: Iterable[str], known: list[str], request: Request) -> None:
    if others := [str(name) for name in names if name not in known]:
        request.warnings.append(f"did not read {', '.join(others)}, which may change the state")


def _states(group: Any, pattern: str) -> dict[int, str]:
    matches = (re.fullmatch(pattern, name) for name in group if isinstance(name, str))
    return {int(match[1] or 0): match[0] for match in matches if match}


def _attribute(file: Any, name: str) -> int | None:
    """TREXIO keeps a count in the group that its name starts with."""
    group = file.get(name.partition("_")[0])
    with damage_reported(TypeError):
        value = None if group is None else group.attrs.get(name)
        return None if value is None else whole_number(np.squeeze(value), name)


def _require_rows(array: Any, shape: tuple[int, ...]) -> None:
    _numeric(array.dtype)
    if array.shape != shape:
        fault = "is cut off" if (array.shape or ()) < shape else "does not fit"
        raise ValueError(
            f"{array.name} {fault}: it has the shape {array.shape}, and the determinants that the "
            f"file announces take {shape}"
        )


def _numeric(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind not in "iufc":
        raise ValueError(f"the list has entries of type {dtype} in place of numbers")
    return dtype
