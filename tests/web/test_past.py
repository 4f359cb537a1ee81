"""Trends and totals by period, over HTTP and in the browser."""

import re
from datetime import timedelta

import polars as pl
import pytest
from playwright.async_api import expect

from tests.web.browser import MARKUP, button, panel, row, watched_page
from tests.web.rig import Rig, plant, valve


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("trend?valve=X", 404, "no valve"),
        ("trend?valve=FV-1&since=soon", 400, "is not a time"),
        ("trend?valve=FV-1&since=1990-01-01", 400, "at most 3660 days"),
        ("trend?valve=FV-1&points=99999", 400, "2000"),
        ("totals?timezone=../x", 400, "not a time zone"),
        ("totals?area=X", 400, "no area"),
        ("totals?by=hour&since=900 d", 400, "over 10,000 periods"),
    ],
)
async def test_a_query_that_is_wrong_or_too_large(rig, path, status, words):
    found, body = await rig.ask("GET", f"/api/{path}")
    assert (found, words in body["error"]) == (status, True)


async def test_downloads_keep_a_name_as_text(tmp_path):
    async with Rig(tmp_path, plant(valve("=1+1")), seconds_ago=100) as rig:
        rig.cycle(73)
        await rig.record.flush()
        rows = pl.read_csv((await rig.get("/api/totals?by=month&format=csv")).encode())
    assert (rows["valve"][0], rows["total"].sum()) == ("'=1+1", pytest.approx(1, 1e-3))


async def test_a_day_of_trend_and_its_totals_in_the_browser(tmp_path, chromium):
    name = MARKUP[:40].replace('"', "'")
    text = 'cycle = "10 min"\n' + plant(
        valve(name, 'mv = { tag = "ns=2;s=V.mv" }', 'p1 = { tag = "ns=2;s=V.p1" }', 'p2 = "400 kPaA"')
    )
    async with Rig(tmp_path, text, seconds_ago=20 * 3600) as rig:
        rig.cycle(31)
        rig.time, rig.clock = rig.time + timedelta(hours=9, minutes=40), rig.clock + 34800
        rig.cycle(31)
        await rig.record.flush()
        async with watched_page(chromium, rig.url, timezone_id="Asia/Kolkata") as page:
            await page.get_by_role("link", name=name).click()
            await button(page, "24 hours").click()
            line = page.locator("#flow-trend path.line")
            await expect(line).to_have_attribute("d", re.compile("^M[^M]+M[^M]+$"))
            await button(page, "Earlier").click()
            await expect(page).to_have_url(re.compile("span=86400&until="))
            await page.reload()
            await expect(line).to_have_attribute("d", re.compile("^M[^M]+$"))
            box = await page.locator("#flow-trend").bounding_box()
            await page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 100)
            await page.mouse.down()
            await page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 100)
            await page.mouse.up()
            await expect(page).to_have_url(re.compile(r"span=9\d\d\d&"))
            async with page.expect_download() as download:
                await page.get_by_role("link", name="Download CSV").click()
            assert len(pl.read_csv(await (await download.value).path())) in (15, 16)
            start = page.get_by_label("From")
            day = (await start.input_value())[:10]
            for key in ("ArrowRight", "ArrowRight", "ArrowDown", "Enter"):  # to the year, and one back
                await start.press(key)
            await expect(page).to_have_url(re.compile(r"span=31\d{6}&"))
            await expect(start).to_have_value(re.compile(f"^{int(day[:4]) - 1}"))

            await page.get_by_role("link", name="Totals").click()
            await expect(row(panel(page, "Totals"), name)).to_contain_text("500.000 m³10.00")
            await page.get_by_role("link", name=name).click()
            await button(page, "Hours").click()
            await expect(row(page, ":00 +05:30").filter(has_text="50.0000 m³1.00").first).to_be_visible()
            await expect(page.locator("#totals-chart path.whole").first).to_be_visible()
