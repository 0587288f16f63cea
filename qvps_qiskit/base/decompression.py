"""Read bzip2 and xz files to their very end.

Python's own readers stop in silence at anything after the first stream that does not decompress at
once, such as padding, a damaged stream, or a file of another kind that was joined on.
"""

import io
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from bz2 import BZ2Decompressor
    from lzma import LZMADecompressor

    from _typeshed import WriteableBuffer

_BLOCK_BYTES = 2**16


class Decompressed(io.RawIOBase):
    """The content of compressed streams, with any zeros between them. It seeks by reading."""

    def __init__(
        self, source: BinaryIO, new_decompressor: "Callable[[], BZ2Decompressor | LZMADecompressor]"
    ) -> None:
        self._source = source
        self._new_decompressor = new_decompressor
        self._rewind()

    def _rewind(self) -> None:
        self._source.seek(0)
        self._decompressor = self._new_decompressor()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data = self._next(len(view))
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            self._skip_to(sys.maxsize)
        target = offset if whence == io.SEEK_SET else self._position + offset
        if target < self._position:
            self._rewind()
        self._skip_to(target)
        return self._position

    def _skip_to(self, target: int) -> None:
        while self._next(min(target - self._position, _BLOCK_BYTES)):
            pass

    def _next(self, size: int) -> bytes:
        """Return up to ``size`` bytes, or none at the end of the last stream."""
        data = b""
        while size > 0 and not data:
            block = b""
            if self._decompressor.eof:
                block = self._after_padding()
                if not block:
                    break
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input:
                block = self._source.read(_BLOCK_BYTES)
                if not block:
                    raise EOFError("it ends in the middle of a compressed stream")
            data = self._decompressor.decompress(block, size)
        self._position += len(data)
        return data

    def _after_padding(self) -> bytes:
        """Return the first bytes of what follows a finished stream, if anything does."""
        start = self._decompressor.unused_data.lstrip(b"\0")
        while not start:
            block = self._source.read(_BLOCK_BYTES)
            if not block:
                break
            start = block.lstrip(b"\0")
        return start
