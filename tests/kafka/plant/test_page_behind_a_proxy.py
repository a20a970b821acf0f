"""Two workers behind one nginx, with weeks of slow readings, as a shift sees them in Chromium."""

import re
import signal
import time
from contextlib import ExitStack
from datetime import datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.broker.processes import free_ports, wait_for
from tests.browser import chromium, watched_page
from tests.kafka.worker.plant import Plant
from tests.web.charts.reading import CUT_OFF, POOR_CONTRAST, across, readout, values_drawn
from tests.web.live.proxy import nginx

pytestmark = pytest.mark.browser

PHONE = {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True}
ZONE, STEP, SAMPLES = ZoneInfo("Europe/Berlin"), 600, 24 * 144
HOLE = slice(SAMPLES - 5 * 144, SAMPLES - 3 * 144)


def local(seconds):
    return f"{datetime.fromtimestamp(seconds, ZONE):%Y-%m-%d %H:%M}"


def made_up(end):
    """By channel: its partition, its times and its values."""
    rng, times = np.random.default_rng(0), end - STEP * np.arange(SAMPLES)[::-1]
    day, noise = np.sin(times / 86400 * 2 * np.pi), rng.normal(size=(8, SAMPLES))
    speed = 1400 + 150 * day + 20 * noise[0]
    flow = speed / 20 + 0.2 * noise[1] - 9 * (times > end - 5 * 3600)
    kept = np.delete(np.arange(SAMPLES), HOLE)
    flue = np.r_[62 + noise[4, :30], [84] * 6, [92] * 4]
    channels = {
        "pump-7/speed": (0, times, speed),
        "pump-7/flow": (0, times, flow),
        "pump-7/power": (0, times, speed / 50 + 0.1 * noise[2]),
        "site/tank": (1, times[kept], (3 + day + 0.05 * noise[3])[kept]),
        "boiler/flue": (1, end - 60 * np.arange(40)[::-1], flue),
    }
    return {name: (place, at, values.round(2)) for name, (place, at, values) in channels.items()}


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    folder, (port, *ports) = tmp_path_factory.mktemp("page"), free_ports(3)
    with ExitStack() as stack:
        plant = stack.enter_context(Plant(broker, folder, partitions=2))
        units = {"*/flow": "m³/h", "*/speed": "rpm", "*/power": "kW", "*/tank": "m"}
        rules = [{"match": match, "unit": unit} for match, unit in units.items()]
        rules.append({"match": "boiler/*", "unit": "°C", "max": 80})
        plant.settings["channels"] = [rule | {"silent_after": "never"} for rule in rules]
        plant.settings["assets"] = [{"match": "pump-7/*"}]
        plant.settings["input"]["time_zone"] = ZONE.key
        plant.settings["kafka"]["session_timeout"] = "20s"
        url, workers = f"http://127.0.0.1:{port}/plant", []
        for own in ports:
            plant.settings["http"] = {"listen": f"127.0.0.1:{own}", "token": "secret", "url": url}
            workers.append(plant.start())
        sent = made_up(time.time() // 60 * 60)
        rows = [
            (t, name, v, p) for name, (p, *each) in sent.items() for t, v in zip(*each, strict=True)
        ]
        for worker in workers:
            worker.wait_until_ready()
        shared = re.compile(r'("partitions":\["[^"]*"\].*){2}')
        wait_for(lambda: all(shared.search(it.get("/live/plant")[1]) for it in workers), "sharing")
        plant.produce([(name, {"time": t, "value": v}, p) for t, name, v, p in sorted(rows)])
        plant.settle()
        stack.enter_context(nginx(folder, port, [worker.url for worker in workers]))
        browser = stack.enter_context(chromium())
        yield SimpleNamespace(url=url, workers=workers, sent=sent, browser=browser, folder=folder)


@pytest.fixture
def page(site):
    # The browser's zone is not the plant's, and must play no part.
    with watched_page(site.browser, timezone_id="America/Lima") as page:
        yield page


def fact(page, name):
    return page.locator("#detail dl > div").filter(has_text=name).first.locator("dd")


def open_incident(page, channel):
    page.locator("#open .incident").filter(has_text=channel).first.click()
    expect(page.locator(".pinned h2")).to_have_text(channel)


@pytest.mark.parametrize("worker", [0, 1])
def test_either_worker_shows_the_readings_that_were_sent(site, page, worker):
    _, times, values = site.sent["site/tank"]
    page.goto(f"{site.workers[worker].url}/#channel=site/tank")
    chart = page.locator("#detail figure").first
    expect(fact(page, "Latest reading")).to_have_text(re.compile(f"^{values[-1]:g} m .*(ago|now)"))
    expect(page.locator("#details dl").first).to_be_hidden()
    assert readout(chart)[-1].startswith(f"{local(times[-1])}: {values[-1]:g} m; expected ")

    page.click(".spans >> text=Week")
    expect(page.locator(".spans [aria-current]")).to_have_text("Week")
    hour = times[-1] // 3600 * 3600 - 140 * 3600
    inside = values[(times >= hour) & (times < hour + 3600)]
    said = next(each for each in readout(chart) if each.startswith(local(hour + 1800)))
    figures = [float(each) for each in re.findall(r"[\d.]+", said[17:])[:3]]
    assert figures == pytest.approx([inside.mean(), inside.min(), inside.max()], abs=0.005)
    assert across(chart, ".gap rect") == pytest.approx((2 / 7, 4 / 7), abs=0.015)
    assert values_drawn(chart, ".band .range") == pytest.approx((2, 4), abs=0.6)
    page.screenshot(path=site.folder / "channel.png")

    page.goto(f"{site.workers[worker].url}/#channel=pump-7/flow")
    expect(page.locator("#summary")).to_contain_text("pump-7: Flow is")
    fact(page, "Part of the asset").locator("a").click()
    flow, speed = (site.sent[f"pump-7/{name}"][2][-1] for name in ("flow", "speed"))
    expect(page.locator("#members tr").first).to_contain_text(f"pump-7/flow{flow:g} m³/h")
    predicted = re.search(r"others ([\d.]+)", readout(chart)[-1])[1]
    assert float(predicted) == pytest.approx(speed / 20, abs=0.5)
    assert np.ptp(values_drawn(chart, ".prediction .line")) > 14
    healthy = page.locator("figure").filter(has_text="pump-7/speed")
    assert "others" in readout(healthy)[10]
    # The faulty flow must not make the speed look wrong: it would predict 100 rpm too little.
    if predicted := re.search(r"others ([\d,]+)", readout(healthy)[-1]):
        assert float(predicted[1].replace(",", "")) == pytest.approx(speed, abs=20)
    page.screenshot(path=site.folder / "asset.png")


def test_a_learning_channel_shows_the_readings_that_broke_its_limit(site, page):
    _, times, values = site.sent["boiler/flue"]
    page.goto(f"{site.url}#channel=boiler/flue")
    expect(page.locator("#summary")).to_contain_text(re.compile(r"% done, about [\d.]+ \w+ left"))
    expect(page.locator(".spans [aria-current]")).to_have_text("Hour")
    wanted = [f"{local(at)}: {value:g} °C" for at, value in zip(times, values, strict=True)]
    assert [each.partition(";")[0] for each in readout(page.locator("figure").first)] == wanted
    page.click("text=Open the incident")
    expect(fact(page, "Reading now")).to_contain_text("92 °C")
    expect(fact(page, f"Reading at {local(times[30])}")).to_have_text("84 °C")
    page.fill("#search", f"since {local(times[30])}")
    expect(page.locator("#open .incident b")).to_have_text(["boiler/flue"])
    used = set((site.folder / "upstreams.log").read_text().split()) - {"-"}
    assert used == {worker.url.removeprefix("http://") for worker in site.workers}


def test_every_view_fits_a_phone_and_has_enough_contrast(site):
    views = ["incidents", "machines", "channel=pump-7", "review", "mutes", "digest", "channels"]
    with watched_page(site.browser, **PHONE) as page:
        page.goto(f"{site.url}#token=secret")
        expect(page.locator("#outcome")).to_contain_text("unlocked")
        for view in views:
            page.goto(f"{site.url}/#{view}")
            expect(page.locator(f"main[id^={view.partition('=')[0]}]")).to_be_visible()
            page.screenshot(path=site.folder / f"phone-{view}.png", full_page=True)
            for scheme in ("dark", "light"):
                page.emulate_media(color_scheme=scheme)
                assert (page.evaluate(CUT_OFF), page.evaluate(POOR_CONTRAST)) == ([], [])


def test_a_shift_acknowledges_labels_undoes_and_mutes(site, page):
    page.goto(f"{site.url}#incidents&token=secret")
    open_incident(page, "pump-7")
    summary, log = page.inner_text("#summary"), page.locator("#log")
    page.fill("#operator", "Ana")
    page.fill("form.ack [name=note]", "Checking the strainer")
    page.click("form.ack button")
    expect(log).to_contain_text(re.compile("Ana.*Checking the strainer"))
    expect(page.locator("#open [aria-current]")).to_contain_text("acknowledged by Ana")
    page.screenshot(path=site.folder / "incident.png")
    expect(page.locator("form.undo")).to_have_count(0)
    page.fill("form.label [name=label]", "blocked strainer")
    page.click("form.label button")
    expect(fact(page, "Cause")).to_have_text("blocked strainer")
    expect(page.locator("#summary")).to_have_text(summary)
    expect(page.locator("form.undo button")).to_contain_text("Undo the label by Ana")
    page.click("form.undo button")
    expect(page.locator("#outcome")).to_contain_text("is undone")
    expect(page.locator("form.undo")).to_have_count(0)

    page.click("#tabs >> text=Machines")
    boiler = page.locator("#list li").filter(has=page.locator("b", has_text="boiler"))
    boiler.get_by_text("Mute this machine").click()
    boiler.locator("[name=note]").fill("Sweeping")
    boiler.locator("button").click()
    expect(page.locator("#outcome")).to_contain_text("Muted from")
    page.screenshot(path=site.folder / "machines.png")
    page.click("#tabs >> text=Mutes")
    start = local(time.time() + 7 * 86400)
    page.fill("#commands [name=channel]", "site/*")
    page.fill("#commands [name=since]", start.replace(" ", "T"))
    page.click("#commands form.mute button")
    mutes = page.locator("#list li")
    expect(mutes).to_contain_text(["by Ana: Sweeping", f"plannedFrom {start}"])
    page.screenshot(path=site.folder / "mutes.png")
    mutes.first.locator("button").click()
    expect(mutes).to_contain_text(["site/*"])
    expect(mutes).to_have_count(1)


def test_a_worker_that_hangs_is_noticed_by_its_own_page_and_by_the_others(site, page):
    hung, other = site.workers
    second = page.context.new_page()
    for tab, worker in ((page, hung), (second, other)):
        tab.goto(worker.url)
        expect(tab.locator("#workers")).to_contain_text("on 2 workers")
    hung.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#lost")).to_be_visible(timeout=10_000)
        expect(page.locator("#verdict")).to_be_hidden()
        expect(second.locator("#problem")).to_contain_text("has not reported", timeout=15_000)
    finally:
        hung.process.send_signal(signal.SIGCONT)
    expect(page.locator("#lost")).to_be_hidden()
    assert "Traceback" not in hung.log + other.log
