"""From a file to its text: compression, byte-order marks and code pages."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

from bmtd.core.errors import InputError, suggestion
from bmtd.io import limits
from bmtd.io.tables.names import quoted

ZIP, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start

_BLOCK = 1 << 24  # bytes
_SAMPLE = 20_000  # lines beyond ASCII from which a code page is told
_UNREAD = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR", b"PAR1": "Parquet"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# For each code page, the letters beyond ASCII that one language uses, as patterns on lower-case text.
_ALPHABETS = {
    "cp1252": ["[àâçéèêëîïôùûüœáíóúñäößãõò]", "[åäöæøéü]"],
    "cp1254": ["[çğıöşüâîûİ]"],
    "cp1250": [
        "[ąćęłóśźż]|ń(?![aeiou])",
        "[áčďéěíňóřšťúůžäľôćđ]|(?<=\\w)ý",
        "[áéíóöőúüű]",
        "ă(?![oe])|[âîşţ]",
    ],
}
_CYRILLIC_WORD = re.compile("[А-ЯЁІЇЄ]?[а-яёіїєґ]+")
_CODE_PAGES = (*_ALPHABETS, "cp1251", "cp1253", "cp1257", "cp1255", "cp1256", "gbk", "cp932", "cp949", "big5")


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip, bzip2, xz or a zip archive of one file."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file.")
        content = io.BytesIO()
        with path.open("rb") as file, _unpacked(file, path) as stream:
            while block := stream.read(_BLOCK):
                if content.tell() + len(block) > limits.MAX_FILE_BYTES:
                    raise InputError(f"{path}: holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes.")
                content.write(block)
        return content.getvalue()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.{nearest_file(path)}") from None
    except (RuntimeError, UnicodeError):  # as zipfile refuses a password or an unknown method
        raise InputError(f"{path}: the archive is encrypted, or packed in a way that is not read.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read ({cause}).") from None
        raise InputError(f"{path}: the compressed file is truncated or damaged.") from None


def _unpacked(file: IO[bytes], path: Path) -> Any:
    start = file.read(10)
    file.seek(0)
    if kind := _UNREAD.get(start[:4]):
        raise InputError(f"{path}: is a {kind} file. Save it as .csv, or as .csv.gz.")
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    if start.startswith(ZIP):
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if "content.xml" in names:
            raise InputError(f"{path}: is an OpenDocument file. Save it as .xlsx or .csv.")
        if len(names) == 1:
            return archive.open(names[0])
        if "[Content_Types].xml" not in names:
            raise InputError(f"{path}: is an archive of {len(names)} files. Unpack it, and name one of them.")
        file.seek(0)
    return file


def nearest_file(path: Path) -> str:
    """Suggest the neighbour of a missing file that has the most similar name."""
    with suppress(OSError, ValueError):
        return suggestion(path.name, (each.name for each in path.parent.iterdir()))
    return ""


def read_text(path: Path) -> str:
    """Return a file's text, with plain line ends."""
    data = read_bytes(path)
    if data.startswith((ZIP, OLD_WORKBOOK)):
        raise InputError(
            f"{path}: is a workbook, not a text file. A workbook is given as a table, such as nodes, "
            "distances or flows in [network]."
        )
    text = data.decode(find_encoding(data, path, remedy="Save the file as UTF-8."))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: str | Path) -> Any:
    """Return the content of a JSON file. A key that is given twice is an error."""

    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {quoted(twice)} is given twice.")
        return found

    try:
        return json.loads(read_text(Path(path)), object_pairs_hook=distinct)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply.") from None


def find_encoding(
    data: bytes, path: Path, *, remedy: str, declared: str | None = None, names: Sequence[str] = ()
) -> str:
    """Return the data's encoding. A code page is chosen only if `names` or spelling leave one reading."""
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    head = data[:200]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if data.isascii() and not marked:
        return "utf-8"
    for encoding in [marked] if marked else ["utf-8", declared or "utf-8"]:
        if not (line := _undecodable_line(data, encoding)):
            return encoding
    if marked or declared:
        raise InputError(f"{path}, line {line}: not valid {marked or declared}; truncated or not text?")
    sample = b"".join(islice((line for line in io.BytesIO(data) if not line.isascii()), _SAMPLE))
    words = [word for word in dict.fromkeys(re.split(rb'[\n\r\t,;"]', sample)) if not word.isascii()]
    readings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            sample.decode(page)
            readings[page] = b"\n".join(words).decode(page, "replace")
    foreign = [name for name in names if not name.isascii()]
    hits = {page: sum(name in text for name in foreign) for page, text in readings.items()}
    most = max(hits.values(), default=0)
    likely = [page for page, text in readings.items() if hits[page] == most]
    likely = [page for page in likely if _is_spelling(readings[page], page)] or (likely if most else [])
    if len({readings[page] for page in likely}) == 1:
        for page in likely:
            if not (line := _undecodable_line(data, page)):
                return page
    shown: dict[str, str] = {}
    for page in likely or readings:
        shown.setdefault(quoted(readings[page].replace("\n", ", ")), page)
    options = " or ".join(f"{text} ({page})" for text, page in list(shown.items())[:4])
    doubt = f", and its code page is in doubt: it may say {options}" if options else ""
    raise InputError(f"{path}, line {line}: the file is not UTF-8{doubt}. {remedy}")


def _undecodable_line(data: bytes, encoding: str) -> int:
    """Return the first line that is not in this encoding, or 0. A large file is never held twice."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(data), _BLOCK):
        try:
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        except UnicodeError as error:
            return data.count(b"\n", 0, start + getattr(error, "start", 0)) + 1
    return 0


def _is_spelling(text: str, page: str) -> bool:
    """Tell whether the text reads as words of a language that this code page serves."""
    text = re.sub("[\u00a0–—’“”€°]", " ", text)
    words = [word for word in re.findall("[A-Za-z\x80-\uffff]+", text) if not word.isascii()]
    if page == "cp1251":
        return all(_CYRILLIC_WORD.fullmatch(word) and len(word) > 1 for word in words)
    if not all(re.search("[A-Za-z]", word) for word in words):
        return False
    lower = "İ".join(part.lower() for part in " ".join(words).split("İ"))
    return any(re.sub(letters, "", lower).isascii() for letters in _ALPHABETS.get(page, ()))
