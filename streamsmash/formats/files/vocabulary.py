"""The words by which exports mark times, row numbers, channel names, units and missing values."""

import re

_BRACKETS = re.compile(r"[(\[{].*?[)\]}]")
_WORDS = re.compile(r"[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")


def words(name: str) -> list[str]:
    """The words of a column's name, without what is in brackets.

    >>> words("SensorID_2 [raw]")
    ['sensor', 'id']
    """
    return _WORDS.findall(_HUMP.sub(" ", _BRACKETS.sub(" ", name)).casefold())


def key(name: str) -> str:
    """The words of a name run together, to look it up in the sets below."""
    return "".join(words(name))


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _set("""time times timestamp timestamps datetime date dates epoch unix unixtime elapsed
    uptime millis micros seconds secs utc zeit zeitstempel datum uhrzeit temps heure horodatage
    tiempo fecha hora tempo tijd tid czas время дата 时间 日期 時間 時刻 日時 시간""")
TIME_ALONE = _set("t ts x xvalue xaxis s sec second ms tstamp ds createdat recordedat")
ROW_NUMBER = _set("""no nr n num number idx index id row rowid rownumber line record recordno
    recordnumber recno rec sample samples sampleindex samplenumber sampleno sampleid seq sequence
    scan sweep frame packet packetcounter entryid unnamed indexlevel point x""")
CHANNEL = _set("""channel series sensor tag metric entity field measurement variable parameter
    signal topic device node point item station asset machine host name key id probe var site""")
CHANNEL_ENDINGS = ("", "name", "id", "key", "path", "no", "number")
VALUE = _set("""value val values v reading state measurement result y wert messwert valeur valor
    varvalue tagvalue numericvalue floatvalue doublevalue measurevaluedouble""")
IDENTIFIER = re.compile(r"serial(no|number)?|(site|stations?|device|logger|sensor)(no|id|number)")
REMARK = _set("""status state quality flag flags unit units uom comment comments note notes remark
    label class mode alarm event message description annotation""")
QUALITY = _set("quality opcquality dataquality statuscode")
SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min|minimum|max"
    r"|maximum|count|std\.? ?(dev)?|stdev|standard deviation|итого|合计|合計)\s*[:.]?",
    re.IGNORECASE,
)

MISSING = re.compile(
    r"|[-+]?(nan(\(\w*\))?|inf|infinity|∞|1\.#\w+)|n[./]?a\.?|<na>|nat|null|none|nil|undefined"
    r"|missing|unknown|unavailable|\\n|[-–—?.*]+|#n/a|#nv|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
FAILED = re.compile(
    r"ERR(OR)?|Err|FAULT|OVER|UNDER|OVF|OL|(?i:bad( input| data| quality| value)?|invalid|overflow"
    r"|(i/o )?time ?out|(comm |calc |sensor )?fail(ed|ure)?|no ?(data|value|result|sample|signal)"
    r"|(over|under|out of) ?range|burn ?out|offline|not connect(ed)?|shutdown|pt created|scan off)"
)
"""What instruments and historians write in place of a reading. An "error" may be a signal."""
FLAGS = dict.fromkeys(_set("true on yes open wahr"), 1.0) | dict.fromkeys(
    _set("false off no closed falsch"), 0.0
)

PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "h": 1e2, "k": 1e3}
PREFIXES |= {"M": 1e6, "G": 1e9}
QUANTITY_UNIT = re.compile(
    r"(?P<prefix>[nuµμmhkMG]??)(?P<base>V|A|W|Wh|VA|var|Hz|Pa|bar|N|Nm|J|g|m|s|l|L|B|Ω|ohm|T|S|lx)"
    r"|(?P<whole>[%‰°]|[°º] ?[CF]|K|% ?[Rr]?[Hh]|rpm|RPM|ppm|ppb|psi|dBm?|lux|min|h|mph|cm|in|ft"
    r"|[a-zA-Zµμ]{1,3}[23]?/[a-zA-Z]{1,3}\^?[23]?)"
)
"""A unit that may follow a number in a cell."""
UNIT_WORD = re.compile(
    r"[(\[].*[)\]]|-+|(deg(rees?)? ?)?[cf]|deg(rees?)?|volts?|amps?|amperes?|watts?|sec(onds?)?"
    r"|percent|counts?|meters?|celsius|units?|unitless|ts|rn|smp|avg|tot|sequence|float|double"
    r"|[ymdhs]{2,4}([-/.: ]+[ymdhs]{2,4})+|.{0,6}[°²³^%].{0,6}",
    re.IGNORECASE,
)
SECONDS = dict.fromkeys(_set("s sec secs second seconds"), 1.0)
SECONDS |= dict.fromkeys(_set("ms msec millis millisecond milliseconds millitm"), 1e-3)
SECONDS |= dict.fromkeys(_set("us µs μs usec micros microsecond microseconds"), 1e-6)
SECONDS |= dict.fromkeys(_set("ns nanos nanosecond nanoseconds"), 1e-9)
SECONDS |= dict.fromkeys(_set("min mins minute minutes"), 60.0)
SECONDS |= dict.fromkeys(_set("h hr hrs hour hours"), 3600.0)
SECONDS |= dict.fromkeys(_set("d day days"), 86400.0)


def is_unit(cell: str) -> bool:
    """Whether a cell under the header reads like a unit."""
    return bool(QUANTITY_UNIT.fullmatch(cell) or UNIT_WORD.fullmatch(cell))


def is_time(name: str) -> bool:
    """Whether a column's name says that it holds times."""
    return key(name) in TIME_ALONE or not TIME.isdisjoint(words(name))


def is_channel(name: str) -> bool:
    """Whether a column's name says that it holds the names of channels."""
    return any(key(name).removesuffix(ending) in CHANNEL for ending in CHANNEL_ENDINGS)


def seconds_in(*labels: str) -> float | None:
    """The unit of time that a name or a units row gives, in seconds.

    >>> seconds_in("Time [ms]"), seconds_in("elapsed_min"), seconds_in("Time")
    (0.001, 60.0, None)
    """
    found = [word for label in labels for word in _WORDS.findall(_HUMP.sub(" ", label).lower())]
    return next((SECONDS[word] for word in reversed(found) if word in SECONDS), None)
