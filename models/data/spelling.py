"""What a cell looks like. No pattern depends on which digit stands where, so they also serve for shapes."""

import re
import unicodedata
from functools import lru_cache

ZEROS = str.maketrans("123456789", "0" * 9)
NANOSECONDS = {
    word: size
    for words, size in {
        "ns nsec nanosecond nanoseconds": 1,
        "us usec microsecond microseconds": 10**3,
        "ms msec millisecond milliseconds": 10**6,
        "s sec secs second seconds": 10**9,
        "m min mins minute minutes": 60 * 10**9,
        "h hr hrs hour hours": 3600 * 10**9,
        "d day days": 86400 * 10**9,
    }.items()
    for word in words.split()
}
# How a workbook's cell in the format h:mm is passed on: typing 1:30 into a spreadsheet makes one.
HOURS_MARK = " (h:mm)"

MISSING = re.compile(r"|-+|\?|\.|#?n/?a|[-+]?nan|nat|<na>|null|none|nil|missing", re.I)
NOT_FINITE = re.compile(r"[-+]?inf(inity)?|#[a-z/0]+[!?]|=.*", re.I)
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|\d{{1,3}}(?P<group>[{other} '])(\d{{2,3}}(?P=group))*\d{{3}})"
        rf"([{mark}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?",
        re.A,
    )
    for mark, other in (".,", ",.")
}
CLOCK = re.compile(
    r"(?P<minus>-)?((?P<days>\d+)( ?d(ays?)?,? |[.-](?=\d+:\d+:)))?(?P<first>\d+):(?P<second>\d\d?)"
    rf"(:(?P<third>\d\d?))?([.,](?P<fraction>\d+))?(?P<mark>{re.escape(HOURS_MARK)})?",
    re.A | re.I,
)
AMOUNT = re.compile(rf"(?P<whole>\d+)([.,](?P<fraction>\d+))? ?(?P<unit>{'|'.join(NANOSECONDS)})(?![a-z])", re.A | re.I)
AMOUNTS = re.compile(rf"-?(PT)?(\d+([.,]\d+)? ?({'|'.join(NANOSECONDS)})(?![a-z]),? ?)+", re.A | re.I)
TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)T|(?<!\d))(?P<first>\d\d?)(?:[:.](?P<second>\d\d)(?=[:.]\d\d$| ?[ap]\.?m)|:(?P<minute>\d\d)|"
    r"(?= ?[ap]\.?m\b))(?:[:.](?P<third>\d\d)(?:[.,](?P<fraction>\d+))?)?(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?P<zone>Z|[A-Z]{2,3}T|UTC)\b)?(?: ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?",
    re.A | re.I,
)
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
_DATE = re.compile(rf"\d+([-/.]) ?\d\d?\1 ?\d+|\d:\d\d|(?<![a-z])({'|'.join(MONTHS)})(?![a-z])", re.A | re.I)
_DATE_WORDS = re.compile(
    rf"{'|'.join(MONTHS)}|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|at|of", re.I
)
_COMPACT_DATE = re.compile(r"\d{8}T\d{6}([.,]\d+)?Z?", re.A)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2019": "'", "\u03bc": "u", "\0": "", "\ufeff": "", "\u200b": ""})


def tidy(cell: str) -> str:
    """A cell without stray spaces, and with plain digits and signs for their typographic forms."""
    return " ".join(unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).split())


def split_instant(shape: str) -> tuple[re.Match[str] | None, str]:
    """The time of day in a date, if any, and the date with spaces in its place."""
    for time in TIME_OF_DAY.finditer(shape):
        before, after = shape[: time.start()], shape[time.end() :]
        # In 01.02.24 and in 01/Feb/2024:09:30, what looks like a time begins within the date.
        if (":" in time[0] or time["half"] or before.endswith(" ")) and not before.endswith(("/", ".")):
            return time, before + " " * len(time[0]) + after
    return None, shape


@lru_cache(4096)
def kind_of(shape: str) -> str | None:
    """ "number", "duration" or "date"; None for anything else."""
    if len(shape) > 100:
        return None
    if any(pattern.fullmatch(shape) for pattern in NUMBER.values()):
        return "number"
    if CLOCK.fullmatch(shape) or AMOUNTS.fullmatch(shape):
        return "duration"
    if _COMPACT_DATE.fullmatch(shape):
        return "date"
    time, date = split_instant(shape)
    numbers, words = re.findall(r"\d+", date), re.findall(r"[a-z]+", date.lower())
    parts = len(numbers) + sum(word in MONTHS for word in words)
    plain = re.fullmatch(r"[-\w/.,: \[\]]*", date, re.A) and all(map(_DATE_WORDS.fullmatch, words))
    return "date" if plain and ((parts == 3 and _DATE.search(date)) or (time and not parts)) else None


def is_value(cell: str) -> bool:
    """Whether a tidy cell holds a number, a duration or a date."""
    return kind_of(cell.translate(ZEROS)) is not None


def is_data(cell: str) -> bool:
    """Whether a tidy cell is a value or a failed attempt at one, and so cannot be a column's name."""
    attempt = re.fullmatch(r"[-+<>~]?[\d.,]*\d[\d.,:]* ?\S{0,2}|(\S{1,7} )?\d+[.,]\d+", cell)
    return bool(cell and (is_value(cell) or attempt or MISSING.fullmatch(cell) or NOT_FINITE.fullmatch(cell)))


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))
