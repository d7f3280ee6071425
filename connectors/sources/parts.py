"""What a source's paths hold: files, the members of zips and the sheets of workbooks."""

import contextlib
import fnmatch
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, Any

from ..errors import DataError, OptionError, offer, quote
from ..logs.kinds import METADATA, has_log_name, size_of
from ..options import SourceOptions, uncompressed
from .base import Source
from .compression import OLD_WORKBOOK, ZIP
from .files import Reader, file_reader
from .listing import rank
from .reader import StreamReader, naming
from .streams import FileStream

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

_MOST_MEMBERS = 100_000
_LITTER = ("__macosx", "thumbs.db", "desktop.ini")
_PROSE = ("readme", "licen", "copying", "changelog", "notice", "checksum")
_NO_TABLES = (".md", ".pdf", ".htm", ".html", ".png", ".jpg", ".jpeg", ".docx", ".xml", ".checksum")
_NOT_STREAMED = (".parquet", ".pq", ".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_ENCRYPTED = 0x1  # a bit of a member's flags


@dataclass(frozen=True)
class Part:
    """One table. `holder` names the zip or workbook that it is in, if it is in one."""

    name: str
    path: Path
    size: int
    holder: str | None = None
    member: "ZipInfo | None" = None
    is_sheet: bool = False

    @property
    def title(self) -> str:
        """Its path without suffixes, from which a key may be taken."""
        if self.is_sheet:
            return self.name
        return str(Path(uncompressed(self.name)).with_suffix(""))


def is_holder(path: Path) -> bool:
    """Whether a file is a zip or a workbook."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return file.read(8).startswith((*ZIP, OLD_WORKBOOK))


class Shelf:
    """Finds and opens parts. It holds one zip open at a time, and a folder for unpacked files."""

    def __init__(self, options: SourceOptions) -> None:
        self._options = options
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._zip: ZipFile | None = None

    def parts(self, path: Path, name: str) -> list[Part]:
        with naming(name):
            if not is_holder(path):
                return [Part(name, path, size_of(path))]
            with path.open("rb") as file:
                members = self._opened(path).infolist() if file.read(4) in ZIP else None
            from . import workbooks

            if members is None or workbooks.is_workbook([one.filename for one in members]):
                if sum(one.file_size for one in members or ()) > self._options.max_block_bytes:
                    raise workbooks.too_large(self._options)
                sheets = workbooks.sheets(path, self._new_folder(), self._options)
                return [
                    Part(f"{name}/{sheet}", file, file.stat().st_size, name, is_sheet=True)
                    for sheet, file in sheets.items()
                ]
            chosen = self._chosen(members)
        return [part for member in chosen for part in self._member_parts(path, name, member)]

    def reader(
        self,
        part: Part,
        source: Source,
        names: Sequence[str] = (),
        model: StreamReader | None = None,
    ) -> Reader:
        """A reader that has been bound: as `model` was, if that had the same header."""
        reader: Reader
        with naming(part.name):
            if part.member is not None:
                stream = FileStream(self._open_member(part.path, part.member))
                reader = StreamReader(part.name, stream, source, names)
            elif part.is_sheet:
                reader = StreamReader(part.name, FileStream(part.path), source, is_sheet=True)
            else:
                reader = file_reader(part.path, source, names)
                reader.name = part.name
            try:
                if not (model and isinstance(reader, StreamReader) and reader.bind_as(model)):
                    reader.bind(0)
            except BaseException:
                reader.close()
                raise
        return reader

    def close(self) -> None:
        if self._zip is not None:
            self._zip.close()
        if self._folder is not None:
            self._folder.cleanup()
        self._zip = self._folder = None

    def _opened(self, path: Path) -> "ZipFile":
        import zipfile

        if self._zip is None or self._zip.filename != str(path):
            if self._zip is not None:
                self._zip.close()
            with _unzipping():
                self._zip = zipfile.ZipFile(path)
        return self._zip

    def _chosen(self, members: "list[ZipInfo]") -> "list[ZipInfo]":
        """The members that may hold rows, in order of name."""
        if len(members) > _MOST_MEMBERS:
            raise DataError(f"it has more than {_MOST_MEMBERS:,} members. Unpack it")
        files = [one for one in members if not one.is_dir() and not _is_litter(one.filename)]
        if (wanted := self._options.member) is None:
            chosen = [one for one in files if not _is_prose(one.filename)]
        elif not (chosen := [one for one in files if _is_named(one.filename, wanted)]):
            names = [one.filename for one in files]
            known = ", ".join(quote(name, 100) for name in names[:20])
            problem = f"it has no member {quote(wanted)}.{offer(wanted, names)}"
            raise OptionError(f"{problem} It has {known}.")
        if not chosen:
            raise DataError("it is a zip that holds no tables")
        if any(one.flag_bits & _ENCRYPTED for one in chosen):
            raise DataError("it is a zip with a password. Unpack it first")
        if (size := sum(one.file_size for one in chosen)) > (limit := self._options.max_zip_bytes):
            problem = f"it unpacks to {size:,} bytes"
            raise DataError(f"{problem}, more than source.max_zip_bytes ({limit:,})")
        return sorted(chosen, key=lambda one: rank(Path(one.filename)))

    def _member_parts(self, path: Path, holder: str, member: "ZipInfo") -> list[Part]:
        name = f"{holder}/{member.filename}"
        if not name.lower().endswith(_NOT_STREAMED) and not has_log_name(name):
            return [Part(name, path, member.file_size, holder, member)]
        copy = self._new_folder() / ("member.bag" if has_log_name(name) else "member")
        with naming(name):
            if member.file_size > (limit := self._options.max_block_bytes):
                raise DataError(f"it unpacks to more than source.max_block_bytes ({limit:,})")
            with self._open_member(path, member) as packed, copy.open("wb") as file, _unzipping():
                shutil.copyfileobj(packed, file)
            is_table = not is_holder(copy)
            if not is_table and not self._is_workbook(copy):
                raise DataError("it is a zip within a zip. Unpack the outer one")
        return [Part(name, copy, member.file_size, holder)] if is_table else self.parts(copy, name)

    def _is_workbook(self, path: Path) -> bool:
        from . import workbooks

        with path.open("rb") as file:
            return file.read(4) not in ZIP or workbooks.is_workbook(self._opened(path).namelist())

    def _open_member(self, path: Path, member: "ZipInfo") -> IO[bytes]:
        archive = self._opened(path)
        with _unzipping():
            file: Any = archive.open(member)
            file.peek(1)  # so that damage at its start is met here
        return file  # type: ignore[no-any-return]

    def _new_folder(self) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="driftline-")
        return Path(tempfile.mkdtemp(dir=self._folder.name))


@contextlib.contextmanager
def _unzipping() -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise DataError(f"its kind of zip cannot be read ({error}). Unpack it first") from None
    except Exception as error:  # each decompressor has errors of its own
        raise DataError(f"it is not a whole, readable zip or spreadsheet: {error}") from None


def _is_litter(name: str) -> bool:
    parts = PurePosixPath(name.lower()).parts
    return any(part in _LITTER or (part.startswith((".", "~$")) and part != "..") for part in parts)


def _is_prose(name: str) -> bool:
    base = PurePosixPath(name.lower()).name
    return base.startswith(_PROSE) or base.endswith(_NO_TABLES) or base == METADATA


def _is_named(name: str, pattern: str) -> bool:
    spellings = (name.casefold(), PurePosixPath(name).name.casefold())
    pattern = pattern.casefold()
    return any(one == pattern or fnmatch.fnmatchcase(one, pattern) for one in spellings)
