"""Text files as people save them, and TOML's errors in words that point at the fix."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.limits import MAX_QUEUE_BYTES
from protocol.wire.messages import printable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_HINTS = (
    (r"=[^\[#\"']*\d,\d", "a number has a decimal comma; write 0.1, not 0,1"),
    (r"=\s*[\d.]+\s*(%|[a-zA-Z]{1,4}\b)", 'put a value with a unit in quotes, such as "10%"'),
    (r"[“”‘’]", "use straight quotes"),
    (r"\u00a0", "the line holds a non-breaking space; use a plain one"),
    (r'"[^"]*\\', "write a path with forward slashes"),
    (r"=\s*\.\d", "write a zero before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 or UTF-32 where the bytes show it, with any kind of line ending."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_QUEUE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_QUEUE_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_QUEUE_BYTES >> 20} MiB; is it the right file?"
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not {encoding}; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: its values are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        hints = [hint for pattern, hint in _HINTS if re.search(pattern, line)]
        if "overwrite a value" in str(error):
            hints = ["this key is given twice"]
        shown = printable(line.strip())[:100]
        raise InputError("; ".join([f"{origin}: {error}: {shown}", *hints[:1]])) from None
