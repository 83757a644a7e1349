"""Single sign-on in a real browser, against a real provider."""

import pytest
from playwright.async_api import expect

from modewatch.model.settings import Settings
from modewatch.storage.audit import AuditTrail
from tests.support import examples
from tests.support.browser import chromium, sign_in
from tests.support.examples import OPERATOR, PASSWORD
from tests.support.sign_on import Provider
from tests.support.waiting import until
from tests.web.conftest import ZONES

pytestmark = pytest.mark.slow


@pytest.fixture
def provider(tmp_path):
    return Provider(tmp_path)


@pytest.fixture
def settings(tmp_path, provider):
    return Settings(zones=ZONES, storage={"folder": tmp_path}, **provider.tables)


async def test_a_shift_signs_on_and_out_and_a_local_operator_works_without_the_provider(
    serving, service, post, provider, operators, history, tmp_path
):
    service.ready, errors = True, []
    post(examples.incident(), examples.incident(id="far", zone="south/2 #"))
    async with chromium() as browser, serving(provider.page_port) as url:
        page = await browser.new_page(ignore_https_errors=True)
        page.on("pageerror", lambda error: errors.append(error.stack))
        sign_on = page.get_by_role("link", name="Use single sign-on")
        acknowledge = page.get_by_role("button", name="Acknowledge", disabled=False)

        async def sign_on_as(name):
            await sign_on.click()
            await page.get_by_label("Company name").fill(name)
            await page.keyboard.press("Enter")
            await expect(page.get_by_role("button", name=f"Sign out {name}")).to_be_visible()

        with provider:
            await page.goto(url)
            await sign_on_as("ben")
            await expect(acknowledge).to_have_count(2)
            await acknowledge.first.click()
            await expect(page.get_by_role("dialog")).to_contain_text("not an operator of zone")
            await page.keyboard.press("Escape")
            await page.get_by_role("button", name="Sign out").click()
            await sign_on_as("anna")  # the provider asks again, though it still knows the last person
        await expect(page.locator("#zones a")).to_have_count(1)
        await acknowledge.click()
        await until(lambda: history.query("action"))

        await page.get_by_role("button", name="Sign out").click()
        await sign_on.click()
        await expect(page.get_by_role("alert")).to_contain_text("Local operators can still sign in")
        await sign_in(page, OPERATOR, PASSWORD)
        await expect(page.get_by_role("button", name=f"Sign out {OPERATOR}")).to_be_visible()
        await acknowledge.click()
        await until(lambda: len(history.query("action")) == 2)
    assert errors == []
    assert {action.incident: action.by for action in history.query("action")} == {
        "i1": "anna",
        "far": OPERATOR,
    }
    assert [(entry.event, entry.name) for entry in AuditTrail(tmp_path).entries(9)] == [
        ("signed_in", "ben"),
        ("signed_out", "ben"),
        ("signed_in", "anna"),
        ("signed_out", "anna"),
        ("sign_in_failed", None),
        ("signed_in", OPERATOR),
    ]
