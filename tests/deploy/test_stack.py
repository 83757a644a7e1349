"""From a simulated PMU to a webhook and a dashboard, through the real programs."""

import asyncio
import json
import re

import aiomqtt
import pytest
from aiohttp import web

from tests.deploy.stack import DASHBOARDS, DEPLOY, PATIENCE_S

pytestmark = pytest.mark.slow


@pytest.fixture
async def pages(stack):
    """The alerts that reach the control room."""
    alerts = []

    async def take(request):
        alerts.extend((await request.json())["alerts"])
        return web.Response()

    app = web.Application()
    app.router.add_post("/control-room", take)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", stack.ports["webhook"]).start()
    yield alerts
    await runner.cleanup()


async def test_a_forced_oscillation_reaches_the_bus_the_webhook_and_every_panel(stack, pages):
    stack.start_monitoring()
    stack.start_modewatch("forced", "--speed", "40", "--event", "200", "--fault", "spikes")

    async with aiomqtt.Client(**stack.login("viewer")) as viewer, asyncio.timeout(PATIENCE_S):
        await viewer.subscribe("modewatch/v1/default/alarms/+", qos=1)
        async for message in viewer.messages:
            alarm = json.loads(message.payload or "{}")
            if alarm.get("kind") == "forced_oscillation" and alarm["source"]:
                break

    async def paged():
        return [page for page in pages if page["labels"].get("source") == alarm["source"]]

    page = (await stack.until(paged))[0]
    assert (page["status"], page["labels"]["id"]) == ("firing", alarm["incident"])
    assert page["annotations"]["summary"].endswith(f"Hz in zone default, from {alarm['source']}")
    assert float(page["annotations"]["frequency_hz"]) == pytest.approx(1.6, abs=0.02)
    assert alarm["source"] in page["annotations"]["description"]
    assert re.fullmatch(r"[\d.]+ \S+ in G\d\.\w+", page["annotations"]["size"])
    assert {(alert["labels"]["alertname"], alert["labels"]["id"]) for alert in pages} == {
        ("Incident", alarm["incident"])
    }

    # The prompt alarm can page before Prometheus has seen the verdict.
    await stack.until(lambda: stack.query("modewatch_forced_frequency_hertz"))
    await assert_every_query_has_data(stack)

    stack.stop("modewatch")
    await stack.until(lambda: stack.query('ALERTS{alertname="ModewatchDown"}'))
    await asyncio.sleep(2)  # two more rounds of the rules
    assert await stack.query('ALERTS{alertname="Incident", alertstate="firing"}')


async def assert_every_query_has_data(stack):
    slowest = await stack.until(lambda: stack.query("bottomk(1, modewatch_mode_frequency_hertz)"))
    variables = {"$zone": "default", "$mode": slowest[0]["metric"]["mode"], "$__rate_interval": "20s"}
    # A rule about a metric that does not exist would never fire, and its unit test would not tell.
    queries = re.findall(r"modewatch_\w+", (DEPLOY / "prometheus/rules.yml").read_text())
    for path in DASHBOARDS:
        dashboard = json.loads(path.read_text())
        queries += [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
        for variable in dashboard["templating"]["list"]:
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            queries.append(f"count by ({label}) ({series}) unless on ({label}) vector(1)")
    filled = [re.sub(r"\$\w+", lambda name: variables[name[0]], query) for query in queries]
    assert len(filled) > 40

    async def without_data():
        return [query for query in filled if not await stack.query(query)]

    for _ in range(30):  # a new series has no rate until its second scrape
        if not (filled := await without_data()):
            return
        await asyncio.sleep(1)
    pytest.fail(f"no data for {filled}")
