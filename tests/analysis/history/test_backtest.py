from pathlib import Path

import numpy as np
import pytest

from streamsmash.analysis.scanning import dispatch
from streamsmash.cli import main
from streamsmash.formats.files.text import decoding
from tests.analysis.history.plant import DAY, DAYS, during, log, noise, scan, write


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_faults():
    columns = {"pump/heat": noise(0) + 40 * during((29, 30), (45, 45.2)), "fan/heat": noise(1)}
    return write("plant.csv", columns)


def test_each_failure_has_its_lead_and_each_week_its_pages(capsys):
    rows = (50, "fan"), (30, "Pump", None, "seized"), (20, "pmup"), (1, "fan"), (90, "fan/heat")
    found = scan(capsys, two_faults(), "--failures", log(*rows), "--horizon", "2d")
    early, unknown, caught, missed, late = found["failures"]
    assert (caught["time"], caught["asset"]) == ("2025-02-05T00:00:00.000Z", "Pump")
    assert DAY - 3600 < caught["page_lead"] <= caught["lead"] <= DAY
    assert (caught["channel"], caught["remarks"]) == ("pump/heat", {"remark": "seized"})
    assert (caught["outcome"], missed["outcome"], missed["lead"]) == ("paged", "missed", None)
    assert {each["outcome"] for each in (early, unknown, late)} == {"not tested"}
    assert found["warnings"] == [
        'log.csv:4: No asset or channel is called "pmup". The nearest name is "pump".'
    ]
    assert [week["pages"] for week in found["weeks"]] == [0, 0, 0, 0, 1, 0, 1, 0, 0]
    assert [week["unexplained_pages"] for week in found["weeks"]] == [0, 0, 0, 0, 0, 0, 1, 0, 0]
    (total,) = found["sensitivities"]
    assert (total["tested"], total["caught"]) == (2, 1)
    assert total["watched_weeks"] == pytest.approx(57 / 7, abs=0.05)


def test_the_terminal_shows_the_failures_in_the_plants_zone(capsys):
    words = "--failures", log((30, "pump", None, "seized")), "--time-zone", "Asia/Tokyo"
    assert main(["scan", two_faults(), *words]) == 0
    out = capsys.readouterr().out
    assert "Fired (Asia/Tokyo)" in out and "2025-02-04 09:" in out
    (row,) = (line for line in out.splitlines() if "seized" in line)
    assert row.split()[:3] == ["2025-02-05", "09:00", "pump"] and "paged 24 h before" in row
    assert "1 of 1 failure had an incident in the 7 days before, and 1 had a page." in out


def test_an_alarm_every_day_catches_every_failure_and_is_no_better_than_chance(capsys):
    Path("plant.yaml").write_text("channels: [{match: '*', max: 20}]")
    failures, totals = [15, 31, 38, 55], []
    for days in (range(4, 60), [day - 1 for day in failures]):
        write("plant.csv", {"pump": noise(0) + 40 * during(*((d + 0.5, d + 0.55) for d in days))})
        words = "--config", "plant.yaml", "--failures", log(*((day, "pump") for day in failures))
        totals += scan(capsys, "plant.csv", *words, "--horizon", "3d")["sensitivities"]
    noisy, quiet = totals
    assert noisy["caught"] == quiet["caught"] == 4
    for total in totals:
        alarms = total["pages"] + total["warnings"]
        assert total["chance"] == pytest.approx(4 * (1 - (1 - 3 / 57) ** alarms), rel=0.02)
    assert noisy["luck"] > 0.5 and quiet["luck"] < 0.01


def test_several_sensitivities_are_compared_and_the_first_gives_the_incidents(capsys):
    path = write("plant.csv", {"pump": noise(0) + 3.5 * during((29, 29.1))})
    found = scan(capsys, path, "--failures", log((30, "pump")), "--sensitivity", "0.1,3")
    assert [(each["sensitivity"], each["caught"]) for each in found["sensitivities"]] == [
        (0.1, 0),
        (3, 1),
    ]
    assert found["incidents"] == []
    assert main(["scan", path, "--sensitivity", "0.1", "--sensitivity", "3"]) == 0
    header, calm, _ = capsys.readouterr().out.splitlines()[-3:]
    assert header.split()[:3] == ["Sensitivity", "Pages", "Warnings"]
    assert calm.split() == ["0.1", "0", "0", "0", "0"]


def test_nothing_is_judged_or_learnt_in_a_period_that_is_left_out(capsys):
    path = write("plant.csv", {"pump": 50 + noise(0) - 50 * during((1, 2), (20, 25), (40, 40.5))})
    found = scan(capsys, path, "--failures", log((1, "", 2), (20, "pump", 25, "planned stop")))
    assert [each["time"][:10] for each in found["incidents"]] == ["2025-02-15"]
    assert (found["failures"], len(found["left_out"])) == ([], 2)
    assert found["sensitivities"][0]["watched_weeks"] < 52.5 / 7


@pytest.mark.parametrize("config", ["{}", "assets: [{match: '{asset}/*'}]"], ids=["lone", "asset"])
def test_a_logged_failure_is_not_learnt_so_the_next_is_caught_too(capsys, config, monkeypatch):
    load = np.sin(2 * np.pi * DAYS) + 0.2 * noise(1)
    heat = load + 0.2 * noise(0) + 1.4 * during((8, 10.2)) + during((27, 29.2))
    Path("plant.yaml").write_text(config)
    columns = {"pump/load": load, "pump/heat": heat, "pump/power": 3 * load + 0.2 * noise(2)}
    words = write("plant.csv", columns), "--config", "plant.yaml", "--horizon", "3d", "--failures"
    both = scan(capsys, *words, log((10, "pump"), (29, "pump/heat")))
    assert all(DAY < failure["lead"] <= 2 * DAY for failure in both["failures"])
    if config == "{}":
        assert scan(capsys, *words, log((29, "pump")))["failures"][0]["lead"] is None
    monkeypatch.setattr(decoding, "PIECE", 9000)
    monkeypatch.setattr(dispatch, "BLOCK", 700)
    assert scan(capsys, *words, log((10, "pump"), (29, "pump/heat"))) == both


def test_a_cohort_does_not_learn_a_logged_failure_as_a_members_usual_level(capsys, monkeypatch):
    Path("plant.yaml").write_text("cohorts: [{name: fans, match: 'fan-*'}]")
    fans = {f"fan-{n}": 20 + np.sin(2 * np.pi * DAYS) + 0.05 * noise(n) for n in range(5)}
    fans["fan-2"] += during((0, 5), (27, 29))
    words = write("plant.csv", fans), "--config", "plant.yaml", "--horizon", "3d", "--failures"

    def odd_days(*rows):
        incidents = scan(capsys, *words, log(*rows))["incidents"]
        return [(i["channel"], i["time"][5:10]) for i in incidents if i["reason"] == "odd_one_out"]

    # Unless the log has the first fault, the repaired fan is the odd one, and the next fault not.
    assert ("fan-2", "02-02") not in odd_days((29, "fan-2"))
    both = odd_days((5, "fan-2"), (29, "fan-2"))
    assert both == [("fan-2", "01-11"), ("fan-2", "02-02")]
    monkeypatch.setattr(dispatch, "BLOCK", 700)
    assert odd_days((5, "fan-2"), (29, "fan-2")) == both


def test_a_failure_is_marked_in_the_report(capsys):
    words = "--failures", log((30, "pump", None, "<b>seized")), "--report", "r.html"
    assert main(["scan", two_faults(), *words]) == 0
    page = Path("r.html").read_text()
    assert "1 of 1 failure had an incident" in page and "&lt;b&gt;seized" in page


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        (["x.npy", "--failures", "log.csv"], "needs recordings with dates"),
        (["x.npy", "--horizon", "2d"], "--horizon goes with --failures"),
        (["x.npy", "--failures", "log.csv", "--save", "log.csv"], "is also an input"),
        (["x.npy", "--sensitivity", "1,50"], "sensitivity is from 0.1 to 10"),
    ],
)
def test_a_backtest_that_cannot_work_is_refused(words, problem, capsys):
    np.save("x.npy", noise(0))
    log((30, "x"))
    assert main(["scan", *words]) == 2
    assert problem in capsys.readouterr().err
