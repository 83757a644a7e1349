"""Mosquitto's users and what each may do."""

import asyncio

import aiomqtt
import pytest

ALARM = "modewatch/v1/default/alarms/x"


@pytest.mark.parametrize("wrong", [{"username": None, "password": None}, {"password": "viewer"}])
async def test_nobody_gets_in_without_a_password(stack, wrong):
    with pytest.raises(aiomqtt.MqttCodeError, match="Not authorized"):
        async with aiomqtt.Client(**stack.login("viewer") | wrong):
            pass


@pytest.mark.parametrize(
    ("reader", "topic", "writer"), [("viewer", ALARM, "modewatch"), ("modewatch", "pmu/7", "pmu")]
)
async def test_only_the_rightful_user_is_heard(stack, reader, topic, writer):
    async with aiomqtt.Client(**stack.login(reader)) as subscriber, asyncio.timeout(30):
        await subscriber.subscribe("#", qos=1)
        for user in sorted(["modewatch", "viewer", "pmu"], key=lambda user: user == writer):
            async with aiomqtt.Client(**stack.login(user)) as client:
                await client.publish(topic, user, qos=1)
        assert (await anext(subscriber.messages)).payload.decode() == writer
