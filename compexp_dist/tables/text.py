"""The text of a file, whichever way it was saved."""

import codecs
import re
from pathlib import Path

from compexp_dist.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROLS = re.compile("[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(content) > limit:
        size = f"{path.stat().st_size:,} bytes" if path.is_file() else "more"
        raise InputError(f"{path} is too large: the limit is {limit:,} bytes, and it has {size}")
    return content


def decode(content: bytes, name: str) -> str:
    """Unicode with or without a byte-order mark, or else Windows-1252. Lines end with \\n."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding).rstrip("\x1a")  # DOS marked the end of a file so.
        except UnicodeDecodeError:
            continue
        if not _CONTROLS.search(text):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name} is not a text file in UTF-8, UTF-16 or Windows-1252")
