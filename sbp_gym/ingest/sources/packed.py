"""Unpacking compressed files and archives, in memory and within limits on their size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, cast

from sbp_gym.support.errors import InputError

Opener = Callable[[], IO[bytes]]
"""A function that opens a file's bytes afresh, whether they are on disk or in memory."""

MAX_FILE_BYTES = 4_000_000_000
MAX_ARCHIVE_BYTES = 1_000_000_000
"""The most bytes that an archive may unpack to, counting its nested and compressed files in full.
"""
MAX_MEMBERS = 50_000
MAX_NESTING = 2
START_BYTES = 4096
"""How many bytes are read from the start of a file to tell what kind of file it is."""

_PIECE = 2**22
"""How many bytes are decompressed at a time, when a file is only being measured."""
_UNCOUNTED_BYTES = 2**27
"""How many bytes of a compressed file are kept before its whole size has been checked."""
_LONGEST_TAR_HEADER = 2**16
_TAR_BLOCK = 512
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,
    RuntimeError,  # An encrypted zip.
    OverflowError,
    lzma.LZMAError,
    zlib.error,
    tarfile.TarError,
    zipfile.BadZipFile,
)
"""The errors that the standard library raises for a missing or damaged file."""
_MAGIC_BYTES = 10
"""The bytes that show how a file is compressed. bzip2's mark is the longest."""


@contextmanager
def reading() -> Iterator[None]:
    """A context that turns the many errors of a missing or damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("cannot read it: there is not enough memory") from None
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"cannot read it: {reason}") from None


@contextmanager
def unpacking(opener: Opener) -> Iterator[IO[bytes]]:
    """Open a file for reading, and decompress it on the way if it is gzip, xz or bzip2."""
    with reading(), opener() as file:
        magic = file.read(_MAGIC_BYTES)
        file.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file))
        elif magic.startswith(b"\xfd7zXZ"):
            yield lzma.LZMAFile(file)  # noqa: SIM115 (closing the file is enough)
        elif re.match(rb"BZh\d1AY&SY", magic):
            yield bz2.BZ2File(file)
        else:
            yield file


def first_bytes(opener: Opener) -> bytes:
    with unpacking(opener) as file:
        return file.read(START_BYTES)


def unpacked_size(opener: Opener, most: int) -> int:
    """A file's size in bytes once it is decompressed.

    Counting stops as soon as it passes ``most``, so a larger result may fall short of the true
    size.
    """
    with unpacking(opener) as file:
        if isinstance(file, io.BufferedReader | io.BytesIO):
            return file.seek(0, io.SEEK_END)
        size = 0
        while size <= most and (piece := file.read(_PIECE)):
            size += len(piece)
        return size


def unpack(opener: Opener, most: int, what: str) -> bytes:
    """Read all of a file's bytes, decompressed, or raise InputError if they are over ``most``.

    ``what`` is the error's name for this kind of file, such as "a JSON file".
    """
    with unpacking(opener) as file:
        if not isinstance(file, io.BufferedReader | io.BytesIO):
            start = file.read(min(_UNCOUNTED_BYTES, most))
            if not file.read(1):
                return start
    if unpacked_size(opener, most) > most:
        raise InputError(f"{what} may hold at most {most:,} bytes, unpacked")
    with unpacking(opener) as file:
        return file.read()


def is_zip(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(start: bytes) -> bool:
    # The mark of a POSIX or a GNU tar file stands at this offset in its first header.
    return start[257:263] in (b"ustar\0", b"ustar ")


class Allowance:
    """How many more bytes and files an archive may unpack to, with the archives inside it."""

    def __init__(self) -> None:
        self.bytes_left = MAX_ARCHIVE_BYTES
        self._members_left = MAX_MEMBERS

    def spend(self, size: int, members: int = 1) -> None:
        """Count ``size`` bytes and ``members`` files, and raise InputError if that is too many."""
        self.bytes_left -= max(size, 0)
        self._members_left -= members
        if self.bytes_left < 0:
            raise InputError(
                f"an archive or a workbook may unpack to at most {MAX_ARCHIVE_BYTES:,} bytes; "
                "unpack a larger archive yourself, and read the folder"
            )
        if self._members_left < 0:
            raise InputError(f"an archive may hold at most {MAX_MEMBERS:,} files")


def zip_members(opener: Opener, allowance: Allowance) -> dict[str, bytes]:
    """Unpack a zip archive into each file's bytes, by name.

    A file that is longer than the archive says fails its checksum, so stated sizes can be trusted.
    """
    with reading(), opener() as file, zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        allowance.spend(sum(entry.file_size for entry in entries), len(entries))
        members = {}
        for entry in entries:
            # Python bounds what a read unpacks for these two methods only.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("of a zip's methods of compression, only deflate is read")
            with archive.open(entry) as member:
                members[entry.filename] = member.read(entry.file_size + 1)
        return members


def tar_members(opener: Opener, allowance: Allowance) -> dict[str, bytes]:
    """Unpack a tar archive into each regular file's bytes, by name. Links are never followed."""
    with unpacking(opener) as file:
        guarded = _ShortReads(file)
        with tarfile.open(fileobj=cast(IO[bytes], guarded), mode="r:") as archive:
            entries, header_bytes = [], 0
            for entry in archive:  # Sizes come first, so nothing is kept of an oversized archive.
                allowance.spend(entry.size + guarded.bytes_read - header_bytes)
                header_bytes = guarded.bytes_read
                entries.append(entry)
            guarded.longest = MAX_ARCHIVE_BYTES
            files = ((entry, archive.extractfile(entry)) for entry in entries if entry.isreg())
            return {entry.name: member.read() for entry, member in files if member}


class _ShortReads:
    """A file's wrapper that refuses long reads, since tarfile would load a header of any size."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable
        self.longest = _LONGEST_TAR_HEADER
        self.bytes_read = 0

    def read(self, size: int = _TAR_BLOCK) -> bytes:
        self.bytes_read += size
        if not 0 <= size <= self.longest or self.bytes_read > 2 * MAX_ARCHIVE_BYTES:
            raise InputError(f"a tar header may hold at most {_LONGEST_TAR_HEADER:,} bytes")
        return self._file.read(size)
