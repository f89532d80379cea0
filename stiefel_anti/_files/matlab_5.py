"""MATLAB's version 5, which is also what `save -v6` and `save -v7` write.

SciPy cannot list a file that has a string, table or other object in it, and can look into a struct
only by loading all of it. So we walk the elements ourselves, after the "MAT-File Format" manual.
"""

import functools
import math
import os
import struct
import zlib
from typing import BinaryIO, NamedTuple

import numpy as np

from stiefel_anti._files.request import DamageError, Shape, damage_reported
from stiefel_anti._files.variables import DEEPEST, MOST_CELLS, Node, Variable, field_key, from_csc
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array

_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], start=1))
_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_NUMERIC = range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800
_PIECE = 1 << 18


class _Header(NamedTuple):
    kind: int
    flags: int
    shape: Shape
    name: str
    end: int


class _Stream:
    """One variable of the file, read forwards and inflated as it is read."""

    def __init__(self, file: BinaryIO, start: int, order: str) -> None:
        self.file, self.start, self.order, self.position = file, start, order, 0
        file.seek(start)
        kind, size = struct.unpack(order + "II", file.read(8).ljust(8, b"\0"))
        if kind not in (_MATRIX, _COMPRESSED):
            raise DamageError.because(f"no variable starts at byte {start}")
        self.stop = start + 8 + size
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        self._next = start + 8 if self._inflater else start

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            piece = self._piece(min(count - len(data), _PIECE))
            if not piece:
                raise DamageError.because(f"the variable at byte {self.start} ends early")
            data += piece
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise DamageError.because(f"the parts of the variable at byte {self.start} overlap")
        if not self._inflater:
            self._next, self.position = self._next + position - self.position, position
        while self.position < position:
            self.read(min(position - self.position, _PIECE))

    def verify(self) -> None:
        """The checksum comes last."""
        while self._inflater and not self._inflater.eof:
            if not self._piece(_PIECE) and not self._inflater.eof:
                raise DamageError.because(f"the variable at byte {self.start} ends early")

    def element(self, largest: int) -> tuple[int, bytearray]:
        tag = self.read(8)
        kind, size = struct.unpack(self.order + "II", tag)
        if kind >> 16:  # up to four bytes share the tag
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > largest:
            raise DamageError.because(f"a part of the variable at byte {self.start} is too long")
        data = self.read(size)
        self.read(-size % 8)
        return kind, data

    def numbers(self, most: int) -> Array:
        kind, data = self.element(8 * most)
        if kind not in _TYPES or len(data) % int(_TYPES[kind][1]):
            raise DamageError.because(f"the variable at byte {self.start} lacks its numbers")
        return np.frombuffer(data, self.order + _TYPES[kind])

    def header(self) -> _Header:
        kind, size = struct.unpack(self.order + "II", self.read(8))
        end = self.position + size
        if kind != _MATRIX:
            raise DamageError.because(f"the variable at byte {self.start} lacks a matrix")
        if not size:
            return _Header(0, 0, (), "", end)
        (flags,) = struct.unpack(self.order + "I", self.element(8)[1][:4].ljust(4, b"\0"))
        lengths = np.zeros(0, dtype=int) if flags & 0xFF == _OPAQUE else self.numbers(64)
        if lengths.dtype.kind == "f" or (lengths < 0).any():
            raise DamageError.because(f"the variable at byte {self.start} lacks its shape")
        name = self.element(_PIECE)[1].decode(errors="replace")
        return _Header(flags & 0xFF, flags, tuple(lengths.tolist()), name, end)

    def _piece(self, most: int) -> bytes:
        if not self._inflater:
            return self._stored(most)
        while not self._inflater.eof:
            stored = self._inflater.unconsumed_tail or self._stored(1 << 14)
            with damage_reported(zlib.error):
                piece = self._inflater.decompress(stored, most)
            if piece or not stored:
                return piece
        return b""

    def _stored(self, most: int) -> bytes:
        self.file.seek(self._next)
        data = self.file.read(max(0, min(most, self.stop - self._next)))
        self._next += len(data)
        return data


def starts(file: BinaryIO, order: str) -> dict[str, int]:
    """The byte at which each variable starts."""
    found, start, size = {}, 128, os.fstat(file.fileno()).st_size
    while start < size:
        stream = None
        try:
            stream = _Stream(file, start, order)
            # MATLAB's store for the content of objects has no name.
            if name := stream.header().name:
                found[name] = start
        except DamageError:  # raised again if no other variable will do
            found[f"the variable at byte {start}"] = start
        start = stream.stop if stream else size
    return found


def describe(file: BinaryIO, start: int, order: str) -> Node:
    return _node(_Stream(file, start, order), 0)[0]


def _node(stream: _Stream, depth: int) -> tuple[Node, int]:
    """What starts at the stream's position, and where it ends."""
    load = functools.partial(_load, stream.file, stream.start, stream.order, stream.position)
    kind, flags, shape, _, end = stream.header()
    elements = math.prod(shape)
    if kind in _NUMERIC or kind == _SPARSE:
        return Variable(shape, load, usual=not flags & _LOGICAL), end
    if kind not in (_CELL, _STRUCT, _OBJECT) or depth >= DEEPEST or elements > MOST_CELLS:
        return None, end
    keys = [f"{{{k + 1}}}" for k in range(elements)]
    if kind != _CELL:
        if kind == _OBJECT:
            stream.element(_PIECE)  # the name of its class
        length = int.from_bytes(stream.element(8)[1], "little" if stream.order == "<" else "big")
        names = stream.element(_PIECE)[1].decode("latin-1")
        fields = [names[k : k + length].split("\0")[0] for k in range(0, len(names), length or 1)]
        keys = [field_key(field, k, elements) for k in range(elements) for field in fields]
    parts: dict[str, Node] = {}
    following = stream.position
    for key in keys:
        stream.skip_to(following)
        parts[key], following = _node(stream, depth + 1)
    return parts, end


def _load(file: BinaryIO, start: int, order: str, position: int) -> Array:
    stream = _Stream(file, start, order)
    stream.skip_to(position)
    kind, flags, shape, _, end = stream.header()
    size = math.prod(shape)
    require_memory(size, 16 if flags & _COMPLEX else 8, f"an array of shape {shape}")
    most = 2 * size + _PIECE  # a sparse matrix may have room for more entries than it has
    values, columns = stream.numbers(most), []
    # Octave gives a sparse logical matrix the class of a full one.
    if kind == _SPARSE or (flags & _LOGICAL and stream.position < end):
        columns = [values, stream.numbers(most)]
        # MATLAB calls the logical values doubles, and writes bytes.
        values = np.ones(len(values)) if flags & _LOGICAL else stream.numbers(most)
    if flags & _COMPLEX:
        imaginary = stream.numbers(most)
        if len(imaginary) != len(values):
            raise DamageError.because("an array has more or fewer imaginary than real parts")
        values = values.astype(np.result_type(values, imaginary, np.complex64))
        values.imag = imaginary
    stream.verify()
    if columns:
        return from_csc(shape, values, *columns)
    if len(values) != size:
        raise DamageError.because(f"an array of shape {shape} has {len(values)} numbers")
    return values.reshape(shape, order="F")
