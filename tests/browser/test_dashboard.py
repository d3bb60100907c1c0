"""The dashboard in Chromium, fed by a real worker through real Kafka."""

import os
import re
import subprocess

import numpy as np
import pytest
from confluent_kafka import Producer
from playwright.sync_api import expect

from deploy.kafka.local_kafka import free_port
from tests.broker.rig import PATIENCE, wait_for
from tests.support import LKPLO, blobs

pytestmark = pytest.mark.xdist_group("broker")
expect.set_options(timeout=1_000 * PATIENCE)

KEY = "<img src=x onerror=alert(1)>"
FIELDS = ["<b>flow</b>", "x1", "x2", "x3", "x4"]


@pytest.fixture
def serve():
    processes = []

    def start(*flags, **variables):
        command = [*LKPLO, "dashboard", "--http-port", "0", *flags]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ | variables
        )
        processes.append(process)
        return process, process.stdout.readline().decode().split()[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def events(rows):
    return [dict(zip(FIELDS, row, strict=True)) for row in rows.tolist()]


def see_and_answer(page, address):
    link = page.locator(".incident", has_text="-300").locator("a").get_attribute("href")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto("about:blank")
    page.goto(address + link)
    chosen = page.locator("#chosen .incident")
    expect(chosen).to_contain_text("x2 read -300")
    plot, band, dots = (
        chosen.locator(one).first.bounding_box() for one in ("svg", ".area .range", ".area .odd")
    )
    assert plot["y"] <= band["y"] < band["y"] + band["height"] < dots["y"] + dots["height"] < 700
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    chosen.get_by_role("button", name="False alarm").click()
    expect(page.locator("#outcome")).to_contain_text("no longer alert")
    chosen.get_by_role("button", name="Mute for 2 h").click()
    page.click("text=All incidents")
    expect(page.locator("#mutes")).to_contain_text("calm is muted until")
    for panel in (page.locator("#mutes"), page.locator("#false-alarms")):
        panel.locator("button").click()
        expect(panel).to_be_empty()


def test_from_an_empty_cluster_to_an_accepted_change(page, rig, rng, serve):
    troubles, requests = [], []
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("request", lambda request: requests.append(request.url))
    _, address = serve(*rig.flags)
    page.goto(address)
    status = page.locator("#status")
    expect(status).to_have_text("No worker yet")
    assert "token" not in page.url

    rig.create(rig.input, 1)
    rig.start("--adapt", "manual", "--adopt-events", "400", "--adopt-seconds", "0")
    expect(status).to_have_text("No events yet")
    rig.send(events(blobs(rng, 100)), key=b"calm")
    expect(page.locator("#banner")).to_contain_text("100 events so far")

    for topic in ("scores", "alerts", "models"):
        stranger = Producer({"bootstrap.servers": rig.address})
        stranger.produce(f"{rig.prefix}.{topic}", b'{"score": "not ours"}')
        stranger.flush(PATIENCE)
    rig.send([*events(blobs(rng, 1_500)), b"<script>alert(1)</script>"], key=b"calm")
    rig.send(events(np.array([[250, 0, 0, 0, 0]])), key=KEY.encode())
    expect(status).to_have_text("Live")
    incident = page.locator(".incident", has_text=KEY)
    expect(incident.locator(".cause").first).to_have_text(
        re.compile("^<b>flow</b> read 250, expected ")
    )
    expect(page.locator("#causes")).to_have_text("not JSON 1")
    expect(page.locator("#letters code")).to_have_text("<script>alert(1)</script>")
    expect(page.locator("#notices")).to_contain_text("first model, from the warm-up")
    for part in (".threshold", ".mark.swapped", ".flagged"):
        assert page.locator(f"#scores {part}").first.get_attribute("d")
    assert page.locator("main img, main script").count() == 0

    incident.locator("button.key").click()
    expect(page.locator("#key")).to_have_value(KEY)
    expect(page.locator("#figures")).to_contain_text("100.00% of 1")
    page.fill("#key", "")

    rig.send(events(np.array([[0, 0, -300, 0, 0]])), key=b"calm")
    see_and_answer(page, address.partition("#")[0])

    rig.send(events(blobs(rng, 900) + 30), key=b"calm")
    expect(page.locator(".question")).to_contain_text("The change has lasted")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.click("text=Accept as normal")
    expect(page.locator(".question")).to_have_count(0)
    page.click("#tabs [value=past]")
    expect(page.locator("#incident-list")).to_contain_text("adopted as normal")
    assert troubles == []
    assert all(url.startswith(address.partition("#")[0]) for url in requests)


def test_it_outlives_its_server_and_says_when_kafka_is_down(page, serve):
    flags = ("--bootstrap-servers", f"127.0.0.1:{free_port()}", "--http-port", str(free_port()))
    process, address = serve(*flags)
    page.goto(address)
    expect(page.locator("#banner")).to_contain_text("Connection refused")
    expect(page.locator("#incident-list")).to_contain_text("Not known")
    assert b"cannot reach Kafka" in process.stderr.readline()
    process.terminate()
    assert process.wait(PATIENCE) == 0
    expect(page.locator("#status")).to_have_text("Reconnecting")
    serve(*flags)
    expect(page.locator("#status")).to_have_text("Kafka is down")


def test_who_may_read_and_who_may_act(page, serve):
    token = {"Authorization": "Bearer open-sesame"}
    _, address = serve("--bootstrap-servers", f"127.0.0.1:{free_port()}", LKPLO_TOKEN="open-sesame")
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", address)
    answer = {"action": "accept", "source": "events:0", "key": None}

    def act(**headers):
        return page.request.post(f"{address}api/answer", data=answer, headers=headers).status

    def read(**headers):
        return page.request.get(f"{address}api/board", headers=headers).status

    wait_for(lambda: read() == 200, "the server")
    assert [read(Host="rebound.example"), read(Host="proxy.example", **token)] == [401, 200]
    assert [act(), act(Authorization="Bearer wrong")] == [401, 401]
    assert act(**token, **{"Sec-Fetch-Site": "cross-site"}) == 403
    assert act(**token) == 409  # allowed, and there is nothing to answer

    # As it is under any other name or address: the page asks for the token.
    page.goto(address.replace("127.0.0.1", "other.localhost"))
    expect(page.locator("#status")).to_have_text("Locked")
    page.fill("#token", "open-sesame")
    page.click("text=Unlock")
    expect(page.locator("#board")).to_be_visible()
