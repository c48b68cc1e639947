"""Unpack gzip in flat memory, within a limit."""

import zlib
from collections.abc import Iterator

from kalman_online import DataError

# The limit on gzip: so many packed bytes may unpack to so many. Logs shrink about tenfold.
_PACKED_WINDOW = 2**17
_MOST_UNPACKED = 2**25
_GZIP_BITS = 16 + zlib.MAX_WBITS
_PIECE_BYTES = 2**17


class Inflater:
    """Unpacks gzip (RFC 1952) as it arrives. The `gzip` module would wait for a full buffer."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._member = zlib.decompressobj(_GZIP_BITS)
        self.is_within_member = False
        self._packed = 0  # bytes in the current window
        self._unpacked = 0

    def unpack(self, block: bytes) -> list[bytes]:
        """All that the block holds, so that a block past the limit is refused before any work."""
        if self._packed >= _PACKED_WINDOW:
            self._packed = self._unpacked = 0
        self._packed += len(block)
        pieces = []
        for piece in filter(None, self._pieces(block)):
            pieces.append(piece)
            self._unpacked += len(piece)
            if self._unpacked > _MOST_UNPACKED:
                raise DataError(
                    f"{self._name}: The gzip data passes the limit of {_MOST_UNPACKED >> 20} MiB "
                    f"unpacked from {_PACKED_WINDOW >> 10} KiB. If it is what you mean to read, "
                    "unpack it first, or pipe it in from `gzip -dc`."
                )
        return pieces

    def _pieces(self, block: bytes) -> Iterator[bytes]:
        piece = b""
        while block or piece:
            if not self.is_within_member:
                block = block.lstrip(b"\0")  # padding may follow a member
                if not block:
                    return
                self._member = zlib.decompressobj(_GZIP_BITS)
            try:
                piece = self._member.decompress(block, _PIECE_BYTES)
            except zlib.error as error:
                raise DataError(
                    f"{self._name}: The gzip data is damaged ({error}). Copy the file again."
                ) from None
            yield piece
            self.is_within_member = not self._member.eof
            block = self._member.unused_data if self._member.eof else self._member.unconsumed_tail
