"""Opens text files however an editor, a spreadsheet or a Windows shell has saved them."""

import codecs
import io
from pathlib import Path

from firmware_config.errors import HeatcastError


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(start) == 4 and start.count(0) == 2:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def open_text(path: Path) -> io.TextIOWrapper:
    """Any line ending reads as a newline, and a byte that is not of the encoding as U+FFFD."""
    try:
        file = path.open("rb")
        return io.TextIOWrapper(file, _encoding(file.peek(4)[:4]), errors="replace")
    except PermissionError:
        raise HeatcastError(f"No permission to read {path}. Run this as its owner, or with sudo.") from None
    except OSError as error:
        raise HeatcastError(f"Cannot read {path}: {error.strerror}.") from None
