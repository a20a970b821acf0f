import pytest

from tests.records import STAMP, T, accepted, decode, refused

NS = int(T) * 10**9


def influx(text, **input):
    return accepted(text, format="influx", **input)


def test_tags_are_sorted_and_the_timestamp_is_optional():
    assert influx(f"air,site=oslo,room=2 temp=21.5,co2=400i {NS}\nair temp=1") == [
        ("air/2/oslo/temp", T, 21.5),
        ("air/2/oslo/co2", T, 400),
        ("air/temp", STAMP, 1),
    ]


@pytest.mark.parametrize(
    ("written", "sample"),
    [
        ("1", 1),
        ("-1.", -1),
        ("1.e+78", 1e78),
        ("-1.5E-2", -0.015),
        ("-9223372036854775808i", -(2.0**63)),
        ("18446744073709551615u", 2.0**64),
        ('"2.5"', 2.5),
        *[(word, 1) for word in ("t", "T", "true", "True", "TRUE")],
        *[(word, 0) for word in ("f", "F", "false", "False", "FALSE")],
    ],
)
def test_every_type_of_field(written, sample):
    assert influx(f"m a={written},b={written} {NS}") == [("m/a", T, sample), ("m/b", T, sample)]


@pytest.mark.parametrize(
    ("line", "channel"),
    [
        (r"my\ air\,x=y v=1", "my air,x=y/v"),
        (r"m,a\ b\=c=d\,e\ f\=g h\ i\=\,=1", "m/d,e f=g/h i=,"),
        (r"m,path=C:\temp v=1", r"m/C:\temp/v"),
        (r"m,path=C:\\ v=1", "m/C:\\/v"),
        ('"m",t="q" "v"=1', '"m"/"q"/"v"'),
        (r'm s="a, b=2 \"c=3\\",v=1', "m/v"),
        ('m s="two\nlines x=2",v=1', "m/v"),
        ("luft,sted=Tromsø 🌡=1", "luft/Tromsø/🌡"),
    ],
)
def test_escapes_and_quotes(line, channel):
    assert influx(line) == [(channel, STAMP, 1)]


def test_comments_blank_lines_and_carriage_returns_are_skipped():
    assert influx(f"# one\n\n  m v=1 {NS}\r\n#m v=2\n") == [("m/v", T, 1)]


def test_coarser_precision_is_recognised():
    assert influx(f"m v=1 {int(T)}\nm v=1 {int(T)}000") == [("m/v", T, 1)] * 2


@pytest.mark.parametrize(
    "line",
    ["m", "m,t=1", "m v=", "m,t= v=1", "m v=1,", "m v=warm", "m v=1.5i", "m v=-1u", 'm v="open'],
)
def test_a_bad_line_does_not_spoil_its_neighbours(line):
    found = decode(f"m v=1\n{line}\nm v=2", format="influx")
    assert found == ([("m/v", STAMP, 1), ("m/v", STAMP, 2)], "malformed")


@pytest.mark.parametrize("filler", ["a", "1", " ", "a=1,", ",a=b", "\\", '"\nm a="', "#\n"])
def test_a_long_bad_line_is_refused_without_backtracking_for_ever(filler):
    for start in ("m", "m v=", "m "):
        assert refused(start + filler * 20_000 + "=", format="influx") == "malformed"
