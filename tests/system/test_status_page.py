"""Headless Chromium against a running agent."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from agent.control import ask
from agent.recordings.reader import read_recording
from tests.support.processes import free_port, listening, program, wait_for

HOSTILE = "<img src=x onerror=\"document.title='run'\"></p><script>alert(1)</script>" + "W" * 80


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), timeout=120_000)
        phone = {
            "viewport": {"width": 360, "height": 740},
            "http_credentials": {"username": "me", "password": "secret"},
        }
        page = browser.new_page(**phone)
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        yield page
        browser.close()


def test_a_technician_follows_a_fault_on_a_phone(site, page):
    port = free_port()
    (site.folder / "password").write_text("secret\n")
    site.configure(status=f'listen = "127.0.0.1:{port}"\npassword_file = "password"').start()
    wait_for(lambda: listening(port))
    requested, errors = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and "Failed to load" not in line.text and errors.append(line))
    page.goto(f"http://127.0.0.1:{port}/")
    headline, concerns = page.get_by_role("heading", level=1), page.locator("#concerns")
    expect(headline).to_have_text("All is well")
    expect(page.locator(".values")).to_contain_text("Cooling (ΔT)35.0 K")
    expect(page.get_by_role("img", name="Temperatures, from 40 to 75 °C")).to_be_visible()

    site.supply_c = 131.0
    wait_for(lambda: site.status()["meters"]["heat"]["flags"])
    ask(site.state_dir, {"op": "ack", "note": HOSTILE})
    expect(headline).to_have_text("1 alarm")
    expect(concerns).to_contain_text(re.compile(r"AlarmheatSince \d\d:\d\d.*131 °C is above 120 °C.*What to do \w+"))
    expect(concerns).to_contain_text(HOSTILE)
    assert concerns.locator("img, script").count() == 0
    expect(concerns.locator(".advice")).to_be_in_viewport()

    concerns.get_by_text("Readings around the flag").click()
    expect(concerns.get_by_role("img", name="Supply temperature, from 75 to 131 °C")).to_be_visible()
    with page.expect_download() as download:
        concerns.get_by_role("link", name="Download CSV").click()
    download.value.save_as(site.folder / "evidence.csv")
    assert set(read_recording(site.folder / "evidence.csv").columns["supply_c"]) == {75, 131}
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    site.stop()
    expect(headline).to_have_text("No contact with the agent")
    expect(page.get_by_role("alert")).to_contain_text("Not live")
    expect(page.locator(".age")).to_have_text("Not live")

    site.supply_c = 75.0
    site.start()
    expect(headline).to_have_text("All is well")
    expect(page.get_by_role("alert")).to_be_hidden()
    page.locator(".meter").get_by_text("Earlier flags (1)").click()
    page.get_by_text("Readings around the flag").click()
    expect(page.get_by_role("img", name="Supply temperature, from 75 to 131 °C")).to_be_visible()
    assert errors == []
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requested)
