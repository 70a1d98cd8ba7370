"""Text in any encoding, as UTF-8."""

import codecs
import re

from decmc.errors import InputError, notify, require
from decmc.io import limits
from decmc.io.content import Content
from decmc.io.options import ReadOptions

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "big5", "euc_jp", "koi8_r", "mac_roman", "cp850"),
]
_NOT_WESTERN = re.compile(
    r"\ufffd|[^\0-\x7f]{3}|(?<![^ ])[^\0-\x7f]{2}(?![^ ])"
    r"|[A-Za-z][^\0-\x7fÀ-ÿŒœŠšŽž’–—´°\xa0][a-z]"
)
_SAMPLE = 1 << 20
_ENOUGH = 200  # Bytes beyond ASCII, for a detector to be worth asking.


def as_utf8(content: Content, options: ReadOptions) -> tuple[bytes | bytearray, str]:
    """The text without a byte-order mark, and the encoding that it had."""
    name, data = content.name, content.data
    require(content.kind == "text", f"{name} is a {content.kind} file, not text; save it as CSV")
    encoding = next((kind for mark, kind in _MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or (options.encoding if options.binding else None) or _wide(data) or ""
    if encoding or not data.isascii():
        require(encoding or b"\0" not in data[:_SAMPLE], _not_text(name))
        encoding = encoding or _unmarked(name, data, options)
        try:
            data = data.decode(encoding).replace("\ufeff", "").encode()
        except UnicodeError as error:
            line = len(data[: getattr(error, "start", 0) + 1].splitlines())
            raise InputError(
                f"{name}, line {line}: this is not {encoding} text; correct the line, or name "
                "the encoding with --encoding"
            ) from None
    limits.check_lines(name, data)
    if (at := data.find(b"\0")) >= 0:
        raise InputError(_not_text(f"{name}, line {len(data[: at + 1].splitlines())},"))
    # DOS ends a file with Ctrl-Z.
    return data[:-1] if data.endswith(b"\x1a") else data, encoding or "utf-8"


def _not_text(where: str) -> str:
    return (
        f"{where} has NUL bytes, so it is not text, nor a binary format that decmc reads; "
        "save it as CSV, Matrix Market, .npy, .npz, .mat, .xlsx or Parquet"
    )


def _wide(data: bytes | bytearray) -> str | None:
    """UTF-16 without a mark shows by the zero byte in each digit."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.3 * len(zeros) and others.count(0) < 0.1 * len(others):
            return encoding
    return None


def _unmarked(name: str, data: bytes | bytearray, options: ReadOptions) -> str:
    try:
        data.decode()
        return "utf-8"
    except UnicodeDecodeError as error:
        start = max(0, error.start - _SAMPLE // 2)
    if options.encoding:
        return options.encoding
    # Digits say nothing of an encoding, so only the other cells are looked at.
    cells = re.split(rb"[,;\t\r\n\"]", bytes(data[start : start + _SAMPLE]))
    words = [cell for cell in dict.fromkeys(cells) if not cell.isascii()][:2000]
    sound = sum("\ufffd" not in word.decode(errors="replace") for word in words)
    if 2 * sound >= len(words):
        return "utf-8"  # With stray bytes, which the caller reports.
    encoding = _code_page(b" ".join(words))
    require(
        encoding,
        f"{name} is not UTF-8, and its encoding is unclear; give it with --encoding, such as "
        "--encoding cp1250, gbk or cp949, or save the file as UTF-8",
    )
    example = words[0].decode(encoding, "replace")[:40]
    notify(
        f"{name} is not UTF-8 and was read as {encoding}, which gives {example!r}; "
        "if that is wrong, name the encoding with --encoding"
    )
    return encoding


def _code_page(words: bytes) -> str:
    from charset_normalizer import from_bytes

    # Detectors are poor on a few Western names, whose accents stand alone among plain letters.
    western = words.decode("cp1252", "replace")
    if not _NOT_WESTERN.search(western):
        return "cp1252"
    high = [byte for byte in words if byte > 0x7F]
    if len(high) < _ENOUGH:
        # A few words show only the scripts that stand out: Cyrillic's small letters, and kana.
        letters = all(byte >= 0xC0 or byte in b"\xa8\xb8" for byte in high)
        mixed = re.search(rb"[A-Za-z][\x80-\xff]|[\xe0-\xff][\xc0-\xdf]", words)
        if letters and not mixed and sum(byte >= 0xE0 for byte in high) > 0.6 * len(high):
            return "cp1251"
        japanese = words.decode("cp932", "replace")
        if re.search("[ぁ-ヶ]", japanese) and not re.search("[\ufffd｡-ﾟ]", japanese):
            return "cp932"
        return ""
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else ""
