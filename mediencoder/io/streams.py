"""The bytes and lines of a file, whatever its compression and encoding."""

import bz2
import codecs
import contextlib
import gzip
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from mediencoder.errors import InputError, Notice
from mediencoder.io import limits

CHUNK_BYTES = 2**22
Line = tuple[int, bytes]
"""A line's number, and its content without the line end."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _unpacked(raw: BinaryIO, source: str) -> Any:
    magic = raw.read(6)
    raw.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(raw)
    if re.match(rb"BZh\d1A", magic):
        return bz2.open(raw)
    if magic == b"\xfd7zXZ\0":
        return lzma.open(raw)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(raw, "zstd")
    if magic.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(raw)
        members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(members) != 1:
            raise InputError(f"{source} is an archive of {len(members)} files. Unpack it and name the table.")
        return archive.open(members[0])
    return raw


def chunks(path: Path) -> Iterator[bytes]:
    """A file's content, decompressed within the limit on expansion."""
    try:
        with path.open("rb") as raw, contextlib.closing(_unpacked(raw, path.name)) as stream:
            expanded = 0
            while chunk := stream.read(CHUNK_BYTES):
                expanded += len(chunk)
                limits.check_expansion(expanded, raw.tell(), path.name)
                yield chunk
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path.name} can't be read ({error}). If it is damaged or cut short, copy it again."
        ) from error


def is_text(start: bytes) -> bool:
    """Whether a file that begins so holds lines of text."""
    return start.startswith(tuple(_MARKS)) or (len(start) > 0 and not re.search(rb"[\0-\x08\x0e-\x19]", start))


def _utf8(path: Path, encoding: str | None) -> Iterator[bytes]:
    """The content in UTF-8 if its encoding is stated or marked, and otherwise as it is."""
    stream = chunks(path)
    first = next(stream, b"")
    encoding = encoding or next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
    start = first[:400]
    if not encoding and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    content = itertools.chain([first.removeprefix(codecs.BOM_UTF8)], stream)
    try:
        "".encode(encoding or "utf-8")  # refuses codecs that aren't text encodings
        yield from (text.encode() for text in codecs.iterdecode(content, encoding)) if encoding else content
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path.name} can't be read as {encoding} text ({error}). Set its `encoding`.") from error


def count_short_lines(path: Path, encoding: str | None) -> int:
    """How many lines aren't empty, counted no further than twice the limit; 0 for a file of long lines."""
    count = 0
    for i, chunk in enumerate(_utf8(path, encoding)):
        codes = np.frombuffer(chunk, np.uint8)
        ends = (codes == ord("\n")) | (codes == ord("\r"))
        count += int(np.count_nonzero(ends[1:] > ends[:-1]))
        if i == 0 and count < len(chunk) / 500:
            return 0
        if count > 2 * limits.MAX_SIDE:
            break
    return count


def _split(chunk: bytes) -> list[bytes]:
    """The same as `chunk.split(b"\\n")`, which looks at a byte at a time and so is slow on long lines."""
    if b"\n" in chunk[:500] and b"\n" in chunk[-500:]:
        return chunk.split(b"\n")
    lines, start = [], 0
    while (end := chunk.find(b"\n", start)) >= 0:
        lines.append(chunk[start:end])
        start = end + 1
    return [*lines, chunk[start:]]


def line_batches(path: Path, encoding: str | None = None) -> Iterator[list[bytes]]:
    """A file's lines without their ends, a few megabytes at a time."""
    pending: list[bytes] = []
    after_return = False
    for chunk in _utf8(path, encoding):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        *lines, rest = _split(chunk)
        if lines:
            lines[0] = b"".join([*pending, lines[0]])
            pending = []
            yield lines
        pending.append(rest)
        if sum(map(len, pending)) > limits.MAX_LINE_BYTES:
            raise InputError(f"{path.name} has a line past the limit of {limits.MAX_LINE_BYTES >> 20} MiB.")
    if last := b"".join(pending):
        yield [last]


class Decoder:
    """Decodes UTF-8, and takes any byte that isn't as Windows-1252, remembering that it did."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.guessed = ""
        """An example of text whose encoding was guessed."""

    def notices(self) -> list[Notice]:
        """A notice if the encoding was guessed."""
        message = f"{self.source} isn't UTF-8 and was read as Windows-1252. If {self.guessed!r} looks wrong"
        return [Notice("encoding_guessed", f"{message}, set `encoding`.")] if self.guessed else []

    def __call__(self, raw: bytes) -> str:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            escaped = raw.decode(errors="surrogateescape")
        # Western text has an accent here and there; a run of such bytes is another script.
        if re.search("[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]", escaped):
            from charset_normalizer import from_bytes

            guess = from_bytes(raw[:100_000]).best()
            raise InputError(
                f"{self.source} is neither UTF-8 nor Windows-1252 text. Save it as UTF-8, or set its `encoding`"
                + (f" (it may be {guess.encoding})." if guess else ". If it isn't text, give it its format's ending.")
            )
        text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252"), escaped)
        at = next(i for i, letter in enumerate(escaped) if letter != text[i])
        self.guessed = self.guessed or text[max(at - 15, 0) : at + 15]
        return text
