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
    (r"=\s*[1-9]\d{0,2}(,\d{3})+\s*(#|$)", "write a number with no commas, such as 6000 or 1.2"),
    (r"=\s*\d+,\d+(?!\d*\s*=)", "a number has a decimal comma; write 0.1, not 0,1"),
    (r"=\s*[\d.]+\s*(%|[a-zA-Z]{1,4}\b)", 'put a value with a unit in quotes, such as "10%"'),
    (r"[“”‘’]", "use straight quotes"),
    (r"\u00a0", "the line holds a non-breaking space; use a plain one"),
    (r'"[^"]*\\', "write a path with forward slashes"),
    (r"=\s*\.\d", "write a zero before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*([^\W\d]|[./~]|\d+\.\d+\.)", "put text in quotes"),
    (r"\{[^}]*$|,\s*\}", "keep a { table } on one line, with no comma at its end"),
    (r"^[^=#]*:", "write key = value; a scenario is TOML"),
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
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}: line {line} is not {encoding.upper()}; save the file as UTF-8"
        ) from None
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
        elif "Cannot declare" in str(error):
            hints = ["give a table once, or as a list with double brackets, like [[sources]]"]
        # A key file may have been given in place of the scenario.
        shown = re.sub(r"[0-9a-fA-F]{32,}", "...", line.strip())[:100]
        raise InputError(
            printable("; ".join([f"{origin}: {error}: {shown}", *hints[:1]]))
        ) from None
