"""Text in any encoding and compression, as chunks of whole UTF-8 lines that end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

from eti_panel.errors import DataError
from eti_panel.files import limits

CHUNK_BYTES = 4 * 2**20
_START_BYTES = 1024
_COMPRESSED = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "lzma"} | {b"BZh%d" % level: "bz2" for level in range(1, 10)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")
# As Windows reads it: the five unassigned bytes keep their own codes.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
WESTERN_ASSUMED = "is not UTF-8 and was read as windows-1252. If its letters come out wrong, set `encoding`."


class Text:
    def __init__(self, path: Path, label: str, encoding: str | None) -> None:
        self.path, self.label, self._encoding = path, label, encoding
        self.doubts: set[str] = set()
        self.multibyte = False
        """Whether the file has shown itself to be UTF-8 beyond ASCII."""

    def chunks(self, size: int | None = None) -> Iterator[tuple[int, bytes]]:
        """Each chunk with the number of its first line."""
        line, rest, western = 1, b"", False
        for block in self._blocks(size or CHUNK_BYTES):
            data = rest + block if block else rest.rstrip(b"\x1a\r") + b"\n"
            # A carriage return at the very end may be the first half of a line end.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            chunk, rest = data[:end], data[end:]
            if len(rest) > limits.LINE_BYTES or chunk.find(b"\n") > limits.LINE_BYTES:
                raise DataError(f"{self.label} has a line of more than {limits.LINE_BYTES // 2**20} MB, the limit.")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in chunk:
                raise DataError(f"{self.label} is not text in a known encoding, nor in another format that is read.")
            if not chunk.isascii():
                chunk, western = self._as_utf8(chunk, line, western)
            if chunk and (block or chunk != b"\n"):
                yield line, chunk
            line += chunk.count(b"\n")

    def _blocks(self, size: int) -> Iterator[bytes]:
        """Recoded where the encoding is known, and with an empty block last."""
        with _unpacked(self.path, self.label) as file:
            block = file.read(max(size, _START_BYTES))
            self._encoding = marked_encoding(block) or self._encoding
            block = block.removeprefix(codecs.BOM_UTF8)
            decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
            try:
                while block:
                    if recoded := block if self._encoding in (None, "utf-8") else decoder.decode(block).encode():
                        yield recoded
                    block = file.read(size)
                decoder.decode(b"", final=True)
            except UnicodeError:
                raise DataError(f"{self.label} is not valid {self._encoding}. Check `encoding`.") from None
        yield b""

    def _as_utf8(self, chunk: bytes, line: int, western: bool) -> tuple[bytes, bool]:
        """A file that is ASCII up to its first byte that is not UTF-8 is taken to be in a code page."""
        fault = None
        if not western:
            try:
                chunk.decode()
            except UnicodeDecodeError as error:
                if self._encoding or self.multibyte or not chunk[: error.start].isascii():
                    fault = error.start
            else:
                self.multibyte = self._encoding in (None, "utf-8")
                return chunk, False
        if fault is None and (letter := _UTF8_LETTER.search(chunk)):
            fault = letter.start()
        if fault is not None:
            line += chunk.count(b"\n", 0, fault)
            raise DataError(
                f"{self.label}, line {line}: the text is partly UTF-8 and partly not. "
                "Set `encoding`, or save the file in one encoding."
            )
        self.doubts.add(WESTERN_ASSUMED)
        return western_text(chunk).encode(), True


def western_text(data: bytes) -> str:
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def marked_encoding(start: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes that UTF-16 gives to Latin letters and digits."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:_START_BYTES:2], start[1:_START_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


@contextmanager
def _unpacked(path: Path, label: str) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        start = file.read(8)
        file.seek(0)
        module = next((name for magic, name in _COMPRESSED.items() if start.startswith(magic)), None)
        if module:
            with import_module(module).open(file) as inner:
                yield inner
        elif start.startswith(b"PK\x03\x04"):
            from zipfile import ZipFile

            archive = ZipFile(file)
            members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(members) != 1:
                raise DataError(f"{label} is an archive of {len(members)} files. Unpack it.")
            with archive.open(members[0]) as inner:
                yield inner
        else:
            yield file
