"""Turns a text file of any usual encoding into UTF-8."""

import codecs
import logging
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from flowsoft.errors import InputError
from flowsoft.tables.table import plain
from flowsoft.wording import quoted

log = logging.getLogger(__name__)

MAX_LINE = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, None),  # UTF-8 needs no decoder
)
_CODE_PAGES = ("cp1252", "cp932", "cp1250", "cp1251", "gbk", "cp949", "cp950", "cp1253", "cp1254", "cp874")
# In Western text, letters beyond ASCII come one or two at a time, and signs do not stand inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[ƒ†‡ˆ‰‹›˜¤¦¨¬¯¸Þþð]|[a-z][£¥¹³¼¾¿][a-z]|‚[^\x00-\x7f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as "surrogateescape" leaves a byte that is not UTF-8
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


@dataclass(frozen=True)
class Decoding:
    """What is known of a file's encoding."""

    encoding: str | None = None  # as the user named it
    expected: Collection[str] = ()  # names that the file should hold; they tell code pages apart
    cure: str | None = None  # if given, a code page that is only a guess is refused with these words


class TextFile:
    def __init__(self, path: Path, decoding: Decoding) -> None:
        self.path = path
        self.unended: bytes | None = None  # the last chunk, once read, if that is a line which had no end
        self._decoding = decoding
        self._code_page: str | None = None

    def chunks(self, size: int) -> Iterator[bytes]:
        """Whole lines of UTF-8, each ending in a bare line feed, about `size` bytes at a time."""
        with self.path.open("rb") as file:
            start = file.read(4096)
            marked = (encoding for mark, encoding in _MARKS if start.startswith(mark))
            known = next(marked, self._decoding.encoding or _wide_encoding(start))
            file.seek(len(codecs.BOM_UTF8) if start.startswith(codecs.BOM_UTF8) else 0)
            decoder = codecs.getincrementaldecoder(known)("replace") if known else None
            rest = b""
            while data := file.read(size):
                try:
                    data = rest + (decoder.decode(data).encode(errors="replace") if decoder else data)
                except UnicodeError:
                    raise InputError(f"{self.path.name} is not {known} text. Leave out --encoding.") from None
                # A carriage return at the very end may be half of a Windows line end.
                end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
                rest = data[end:]
                if len(rest) > MAX_LINE:
                    raise InputError(
                        f"{self.path.name} has a line of over {MAX_LINE >> 20} MB, so it is not a table."
                    )
                if end:
                    yield self._clean(data[:end])
            if rest:
                line = self._clean(rest + b"\n")
                self.unended = None if rest.endswith(b"\r") else line
                yield line

    def _clean(self, data: bytes) -> bytes:
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if data.isascii():
            return data
        text = data.decode(errors="surrogateescape")
        strays = len(_STRAY_BYTE.findall(text))
        if not strays:
            return data
        if self._code_page is None and len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays:
            # UTF-8 into which another editor put a few letters of its own.
            return text.translate(_AS_WESTERN).encode()
        self._code_page = self._code_page or self._find_code_page(data)
        return data.decode(self._code_page, "replace").encode()

    def _find_code_page(self, data: bytes) -> str:
        sample = b"\n".join([line for line in dict.fromkeys(data.split(b"\n")) if not line.isascii()][:2000])
        texts = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page))}
        names = [plain(name) for name in self._decoding.expected if not name.isascii()]
        found = {page: sum(map(plain(text).__contains__, names)) for page, text in texts.items()}
        if any(found.values()):
            return max(found, key=found.__getitem__)
        if _is_japanese(texts.get("cp932", "")):
            return "cp932"
        if "cp1252" in texts and not _NOT_WESTERN.search(texts["cp1252"]):
            if self._decoding.cure:
                log.warning(
                    "%s is not Unicode, and was read as Windows-1252. If letters look wrong: %s",
                    *(self.path.name, self._decoding.cure),
                )
            return "cp1252"
        if self._decoding.cure:
            line = quoted(sample.split(b"\n")[0].decode(errors="replace"))
            raise InputError(f"{self.path.name}: the encoding of {line} is not clear. {self._decoding.cure}")
        from charset_normalizer import from_bytes

        guess = from_bytes(sample[:50_000], cp_isolation=list(_CODE_PAGES)).best()
        return guess.encoding if guess else "cp1252"


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 without a mark shows by the zero half of each digit and separator."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _is_japanese(text: str) -> bool:
    """Other code pages often decode as Shift-JIS too, but into rare kanji and lone half-width kana."""
    letters = [letter for letter in text if not letter.isascii()]
    common = sum(b"\x81" <= letter.encode("cp932", "replace") < b"\x99" for letter in letters)
    # An apostrophe or a dash of Windows-1252 and the letter after it make one kanji, alone among Latin.
    if not re.search(r"[^\x00-\x7f]{2}|℃|(?<![A-Za-z ])[^\x00-\x7f](?![a-z])", text):
        return False
    voiced = sum(map(len, re.findall("[ｦ-ﾟ]*(?:[ｶ-ﾄﾊ-ﾎ]ﾞ|[ﾊ-ﾎ]ﾟ)[ｦ-ﾟ]*", text)))
    half_width = len(re.findall("[ｦ-ﾟ]", text))
    return common + (half_width if voiced > half_width / 3 else 0) >= 0.8 * len(letters)
