import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from streamsmash.detection.incidents.events import format_time
from streamsmash.detection.monitor import Monitor
from tests.browser import chromium, watched_page
from tests.detection.cohorts.machines import RATE, START, fans, panels
from tests.notify.receivers import Receiver
from tests.web.charts.reading import CUT_OFF, readout, values_drawn
from tests.web.live.site import Site, event, status

pytestmark = pytest.mark.browser

MARKUP = '<script>alert(1)</script><img src=x onerror="alert(2)"> &amp; #?/%'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        yield page


@pytest.fixture
def site():
    with Site() as site:
        yield site


def test_markup_in_names_labels_and_summaries_stays_text(page, site):
    fault = event(MARKUP, incident=MARKUP, reason="known_fault", label=MARKUP, summary=MARKUP)
    fleet = site.own(
        [status("a", "firing", 9.0), status(MARKUP, "firing", incidents=(fault,))]
    ).fleet
    fleet.distances = {MARKUP: 0.1}
    site.health.report("start", MARKUP)
    page.goto(f"{site.url}#channels")
    page.fill("#search", "<script>")
    expect(page.locator(".row bdi")).to_have_text([MARKUP])
    page.click(".row")
    page.reload()
    for place in ("#detail h2", "#summary", "#problem", "#details", "#history .incident b"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    page.click("#history .incident")
    for place in ("#detail h2", "#summary", "#open", "#detail dd a", "#log"):
        expect(page.locator(f"#incidents {place}")).to_contain_text(MARKUP)
    for tab in ("machines", "digest"):
        page.goto(f"{site.url}#{tab}")
        expect(page.locator(f"#{tab}")).to_contain_text(MARKUP)
        assert page.locator("body script, body img").count() == 0


def test_ten_thousand_channels_are_paged_searched_and_filtered(page, site):
    site.own([status(f"Line-{n}/temp", score=n / 20_000) for n in range(9_998)])
    warning = event("fan", severity="warning", incident="w")
    site.own([status("boiler", "firing", 2.0), status("fan", "firing", 9.0, incidents=(warning,))])
    page.goto(f"{site.url}#channels")
    names = page.locator(".row bdi")
    expect(page.locator(".paging span")).to_have_text("1–100 of 10,000")
    assert names.all_text_contents()[:3] == ["boiler", "fan", "Line-9997/temp"]
    page.click("text=Next")
    expect(names.first).to_have_text("Line-9899/temp")
    page.keyboard.press("/")
    page.keyboard.type("temp line-4242")
    expect(names).to_have_text(["Line-4242/temp"])
    page.fill("#search", "")
    expect(names).to_have_count(100)
    page.click("#states [data-state=firing]")
    expect(names).to_have_text(["boiler", "fan"])


def test_on_a_phone_a_channel_opens_at_its_top_and_going_back_keeps_the_place(browser, site):
    prefix = "enterprise/site-north/area-4/line-12/packaging/conveyor-drive-motor-bearing-temp-"
    site.own([status(f"{prefix}{n:02}") for n in range(60)])
    with watched_page(browser, viewport={"width": 360, "height": 400}) as page:
        page.goto(f"{site.url}#channels")
        row = page.locator(".row").nth(40)
        row.scroll_into_view_if_needed()
        place = page.evaluate("scrollY")
        assert place > 1000 and page.evaluate(CUT_OFF) == []
        assert row.locator("bdi").evaluate("name => name.scrollWidth <= name.clientWidth")
        for go_back in (page.go_back, page.locator(".back").click):
            row.click()
            expect(page.locator(".pinned h2")).to_have_text(f"{prefix}40")
            assert page.evaluate("scrollY") == 0
            go_back()
            expect(row).to_be_visible()
            assert page.evaluate("scrollY") == place


def test_a_fast_channel_shows_its_rms_and_its_spectrum_beside_the_reference(page, site):
    monitor, rng = Monitor(baseline=20_000, window=1024, unit="g"), np.random.default_rng(0)
    for hour in range(72):
        hum = 4 * np.sin(np.arange(8000) * 2 * np.pi / 9.2) * (hour >= 70)
        monitor.feed(
            "fan", rng.normal(size=8000) + hum, time.time() - 3600 * (72 - hour), rate=1000
        )
    site.own(monitor._fleet)
    page.goto(f"{site.url}#channel=fan&span=week")
    rms, score, spectrum = (
        page.locator("figure").filter(has=page.get_by_text(title, exact=True))
        for title in ("RMS (g)", "Pattern score", "Spectrum, by octave (g)")
    )
    assert values_drawn(rms, ".reading .line") == pytest.approx((1, 3), abs=0.1)
    low, high = values_drawn(score, ".reading .line", np.log)
    assert low < 0 < high
    bands = [re.fullmatch(r"(.*): (.*) g; reference (.*)", each) for each in readout(spectrum)]
    assert max(bands, key=lambda band: float(band[2]) / float(band[3]))[1] == "110 Hz"
    assert [float(band[3]) for band in bands] == pytest.approx([1] * len(bands), abs=0.15)


def test_a_page_left_empty_by_refused_records_says_so(page, site):
    site.metrics.dead_letter("bad_channel", 1200)
    page.goto(site.url)
    expect(page.locator("#workers")).to_contain_text("1,200 records refused")
    expect(page.locator("#nothing")).to_contain_text("streamsmash check")


def test_the_page_follows_the_worker_and_says_when_it_has_gone(page):
    with Site() as site:
        site.health.clear("start")
        page.goto(f"{site.url}#channels")
        expect(page.locator("#nothing")).to_contain_text("as their records arrive")
        fleet = site.own([status("a", "learning", None, progress=0.42)]).fleet
        expect(page.locator(".row")).to_have_text("alearning, 42%")
        page.click("#details summary")
        fleet.statuses["a"] = status("a", "learning", None, progress=0.5)
        expect(page.locator("#summary")).to_contain_text("50% done")
        expect(page.locator("#details dl").first).to_be_visible()
        fleet.statuses["b"] = status("b", "firing", 2.0)
        expect(page.locator("#detail h2")).to_have_text("b")
        page.click(".row >> text=learning")
        expect(page.locator("#detail h2")).to_have_text("a")
        fleet.statuses = {"b": status("b")}
        expect(page.locator("#nothing")).to_contain_text("no channel named “a”")
        expect(page.locator("#verdict [data-state=normal]")).to_be_visible()
    expect(page.locator("#lost")).to_contain_text("does not answer")
    expect(page.locator("#verdict")).to_be_hidden()


def test_open_incidents_come_first_and_the_past_is_searched_in_local_time(browser, site):
    for n in range(10_000):
        fields = {"incident": f"old-{n}", "time": format_time(1.7e9 + 60 * n)}
        site.plant.keep(event(f"line-{n}/temp", summary=f"Fault {n}.", **fields))
        site.plant.keep(event(f"line-{n}/temp", "resolved", resolution="absorbed", **fields))
    opened = [("pump/flow", "warning"), ("pump/bearing", "critical"), ("fan", "warning")]
    opened += [(f"gateway/{n}", "warning") for n in range(500)]
    for n, (name, severity) in enumerate(opened):
        site.plant.keep(event(name, incident=name, severity=severity, time=format_time(1.75e9 + n)))
    with watched_page(browser, timezone_id="Asia/Kolkata") as page:
        page.goto(site.url)
        names, past = page.locator("#open .incident b"), page.locator("#past .incident b")
        expect(page.locator("#open h4")).to_have_text(["pump (2)", "gateway (500)"])
        assert names.all_text_contents()[:3] == ["pump/bearing", "pump/flow", "gateway/499"]
        assert (names.count(), past.count()) == (9, 100)
        expect(page.locator("#detail h2")).to_have_text("pump/bearing")
        expect(page.locator("#verdict")).to_contain_text("1 critical502 warnings")
        page.click("#past >> text=Next")
        expect(past.first).to_have_text("line-9899/temp")
        page.click("text=Show all 500")
        expect(page.locator("#open .paging")).to_contain_text("1–100 of 500")
        page.fill("#search", "")
        page.click("text=Dates")
        page.fill("[data-field=from]", "2023-11-15T03:45")
        page.fill("[data-field=to]", "2023-11-15T03:47")
        expect(past).to_have_text(["line-3/temp", "line-2/temp"])
        page.fill("#search", "ABSORBED changed behaviour 03:45")
        expect(past).to_have_text(["line-2/temp"])
        past.click()
        page.reload()
        expect(page.locator("#summary")).to_have_text("Fault 2.")
        expect(page.locator("#detail .badge")).to_have_text(["critical", "absorbed"])
        expect(page.locator("#read-only")).to_be_visible()
        page.goto(f"{site.url}#incident=gone")
        expect(page.locator("#nothing")).to_contain_text("no such incident")


def test_buttons_need_the_token_and_say_what_came_of_them(page):
    with Site(token="pässword 1") as site:
        now, name = format_time(time.time()), "axis[0]*"
        site.plant.keep(event(name, "resolved", incident="old", resolution="absorbed", time=now))
        site.plant.keep(event(name, incident="new"))
        outcome, accept = page.locator("#outcome"), page.locator("form.accept button")
        page.goto(f"{site.url}#token=wrong")
        expect(outcome).to_have_text("That is not the token.")
        expect(accept).to_be_hidden()
        assert "wrong" not in page.url
        page.fill("[name=token]", "pässword 1")
        page.keyboard.press("Enter")
        page.select_option("form.mute select", label="for 1 day")
        page.click("form.mute button")
        expect(outcome).to_contain_text("It matches 1 channel now. Resolved 1 open incident.")
        assert site.plant.orders == [("mute", "axis[[]0][*]", "", 86400)]

        page.click("#tabs >> text=Review (1)")
        page.click("text=That is a fault")
        expect(outcome).to_contain_text("Resolved")
        assert site.plant.orders[1][:2] == ("review", name)
        site.plant.refusal = MARKUP
        page.goto(f"{site.url}#incident=new")
        page.reload()
        accept.click()
        expect(outcome).to_have_text(MARKUP)
        page.click("#past .incident")
        expect(accept).to_have_count(0)


def test_another_site_can_neither_press_the_buttons_nor_frame_them(page):
    with Site(token="secret") as site, Receiver() as other:
        site.plant.keep(event("pump"))
        page.goto(f"{site.url}#token=secret")
        expect(page.locator("form.accept")).to_be_visible()
        page.goto(other.url)
        outcomes = page.evaluate(
            """async (url) => {
              const body = JSON.stringify({action: "accept", incident: "i"});
              const post = (options) =>
                fetch(`${url}live/command`, {method: "POST", body, ...options})
                  .then(() => "sent", () => "stopped");
              const frame = Object.assign(document.createElement("iframe"), {src: url});
              await new Promise((done) => { frame.onload = done; document.body.append(frame); });
              return [
                await post({mode: "no-cors", credentials: "include"}),
                await post({headers: {"X-Streamsmash-Token": "secret"}}),
              ];
            }""",
            site.url,
        )
        assert outcomes[0] == "sent"
        assert page.frames[1].url != site.url
        assert site.plant.orders == []


def test_a_cohort_shows_its_members_with_the_odd_one_marked_and_their_distances(page, site):
    table = fans(odd=[5])
    table[MARKUP] = table.pop("fan-5")
    monitor = Monitor()
    monitor.feed_cohort("hall", table, START, rate=RATE)
    monitor.feed_cohort("roof", *panels(count=2))
    site.own(monitor._cohorts.registry)
    page.goto(f"{site.url}#channel=hall")
    expect(page.locator("#summary")).to_contain_text(f"{MARKUP}: ")
    members = page.locator("figure").first
    expect(members.locator("g.odd")).to_have_text([MARKUP])
    expect(members.locator("g.peer")).to_have_count(7)
    expect(page.locator('#distances th[data-state="firing"]')).to_have_text([MARKUP])
    heat = page.locator("#distances rect").evaluate_all(
        "cells => cells.map(cell => Number(cell.getAttribute('opacity')))"
    )
    assert min(heat[1:8]) > max(heat[9:16])  # the odd one's row, and the next without it
    page.goto(f"{site.url}#channel=roof")
    expect(page.locator("#summary")).to_contain_text("needs 3 members")
    site.own([status("fan-4"), status(MARKUP)])
    firing = page.locator('.row:has([data-state="firing"]) bdi')
    expect(firing).to_have_count(2)
    firing.filter(has_text="alert(1)").click()
    expect(page.locator("#detail .badge").first).to_have_text("firing")
    page.click("text=Open the incident")
    expect(page.locator("#incidents g.peer")).to_have_count(7)
