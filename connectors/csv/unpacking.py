"""Gets at an export that is in a .gz or a .zip file, or that a program prints."""

import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import partial
from pathlib import PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO, BinaryIO, cast

from connectors.csv.files import MAX_BYTES
from syncd.connector import Program, ProgramFailed, SourceError

_GZIP, _ZIP = b"\x1f\x8b", b"PK"
_PARTS_OF_A_SPREADSHEET = {
    "[Content_Types].xml",
    "xl/workbook.xml",
    "xl/workbook.bin",
    "mimetype",
    "META-INF/manifest.xml",
}
_OF_PEOPLE = re.compile(r"user|people|person|employee|staff|worker|mitarbeiter|salari|empleado", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, ValueError)
_BYTES_IN_MEMORY = 8_000_000
_CHUNK = 1 << 20
MAX_MEMBERS = 200

Fits = Callable[[BinaryIO, str], bool]
"""Whether a member, with its name, is the table that is sought."""


class _Spool:
    """A table is gone through more than once. A large one waits in a temporary file that has no name."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.file = cast(BinaryIO, SpooledTemporaryFile(_BYTES_IN_MEMORY))  # noqa: SIM115 (its user closes it)

    def write(self, data: bytes) -> None:
        if self.file.tell() + len(data) > MAX_BYTES:
            raise _too_large(self._name)
        try:
            self.file.write(data)
        except OSError as error:
            raise SourceError(f"{self._name} has no room: {error.strerror}. Make room in $TMPDIR or /tmp.") from None


def _too_large(name: str) -> SourceError:
    return SourceError(f"{name} comes to more than the limit of 1 GB. Export only the columns in use.")


@contextmanager
def output_of(program: Program, seconds: float) -> Iterator[tuple[BinaryIO, str]]:
    """With its name. No row is read before the program has ended well."""
    name = f"the output of {program.name}"
    spool = _Spool(name)
    with spool.file:
        try:
            program.run(spool.write, seconds)
        except ProgramFailed as failure:
            raise SourceError(f"{failure} Nothing that it printed was used. Check `command` and `timeout`.") from None
        yield spool.file, name


@contextmanager
def unpacked(file: BinaryIO, name: str, member: str | None, fits: Fits | None) -> Iterator[tuple[BinaryIO, str]]:
    """With its name. Anything but an archive is given as it is. Without `fits`, the likeliest member will do."""
    file.seek(0)
    start = file.read(4)
    file.seek(0)
    if start.startswith(_GZIP) and not member:
        with _copy(lambda: gzip.GzipFile(fileobj=file, mode="rb"), name) as content:
            yield content, name
    elif start.startswith(_ZIP) and min(start[2:], default=32) < 32 and (archive := _archive(file, name)):
        with archive:
            chosen = _choose(archive, name, member, fits)
            with _member(archive, chosen, name) as content:
                yield content, f"{chosen.filename} in {name}"
    elif member:
        raise SourceError(f"{name} is not a .zip file, so it has no member '{member}'. Check it, or remove `member`.")
    else:
        file.seek(0)
        yield file, name


def _archive(file: BinaryIO, name: str) -> zipfile.ZipFile | None:
    """None for a spreadsheet, which is a zip file too."""
    try:
        archive = zipfile.ZipFile(file)
    except (*_DAMAGE, NotImplementedError) as error:
        if name.lower().endswith((".xlsx", ".xlsm", ".xls", ".ods")):
            return None
        raise _damaged(name, error) from None
    return archive if _PARTS_OF_A_SPREADSHEET.isdisjoint(archive.namelist()) else None


def _damaged(name: str, error: Exception) -> SourceError:
    return SourceError(f"{name} is cut short or damaged ({error}). Fetch or export it again.")


@contextmanager
def _copy(open_packed: Callable[[], IO[bytes] | gzip.GzipFile], name: str) -> Iterator[BinaryIO]:
    """An archive's checksum comes at its end, so it is unpacked whole before a row is read."""
    spool = _Spool(name)
    with spool.file:
        try:
            with open_packed() as packed:
                for chunk in iter(partial(packed.read, _CHUNK), b""):
                    spool.write(chunk)
        except (*_DAMAGE, OSError) as error:
            raise _damaged(name, error) from None
        except RuntimeError as error:
            raise SourceError(
                f"{name} has a password, or is packed in a way that syncd does not know ({error}). "
                "Unpack it with a `command`."
            ) from None
        spool.file.seek(0)
        yield spool.file


@contextmanager
def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[BinaryIO]:
    if member.file_size > MAX_BYTES:
        raise _too_large(name)
    with _copy(lambda: archive.open(member), name) as content:
        yield content


def _choose(archive: zipfile.ZipFile, name: str, asked: str | None, fits: Fits | None) -> zipfile.ZipInfo:
    # macOS adds a hidden twin for each file.
    files = [one for one in archive.infolist() if not one.is_dir() and not _base(one).startswith(".")]
    if not files:
        raise SourceError(f"{name} holds no file. Check the export that writes it.")
    if asked:
        found = [one for one in files if one.filename == asked] or [one for one in files if _is_called(one, asked)]
    elif not files[1:] or not fits:
        found = [max(files, key=lambda one: (bool(_OF_PEOPLE.match(_base(one))), one.file_size))]
    elif files[MAX_MEMBERS:] or sum(one.file_size for one in files) > MAX_BYTES:
        raise SourceError(f"{name} holds over {MAX_MEMBERS} files or over 1 GB. Name the one to read with `member`.")
    else:
        found = [one for one in files if _is_sought(archive, one, name, fits)]
    if len(found) == 1:
        return found[0]
    what = f"called '{asked}'" if asked else "with the key's column"
    names = [one.filename for one in found or files]
    raise SourceError(
        f"{name} has {'several files' if found else 'no file'} {what}. It holds {', '.join(names[:10])}. "
        f"Name the right one beside `key`, as in `member: {names[0]}`."
    )


def _is_sought(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str, fits: Fits) -> bool:
    with _member(archive, member, name) as content:
        return fits(content, member.filename)


def _base(member: zipfile.ZipInfo) -> str:
    return PurePosixPath(member.filename.replace("\\", "/")).name


def _is_called(member: zipfile.ZipInfo, asked: str) -> bool:
    return any(fnmatchcase(name.casefold(), asked.casefold()) for name in (member.filename, _base(member)))
