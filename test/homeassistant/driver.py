"""Runs Home Assistant with nothing but its MQTT integration, for the Go tests.

Usage: driver.py CONFIG_FOLDER BROKER_PORT HTTP_PORT

Each line of standard input is a request in JSON, and gets one line of JSON on
file descriptor 3. The request may name a service to call; the answer has all
entities, the events so far, and whatever Home Assistant has complained about.
It stops when its input ends.
"""

import asyncio
import importlib
import json
import logging
import sys
from typing import Any, TextIO
from unittest.mock import AsyncMock, patch

from homeassistant import auth, config_entries, core, core_config, loader
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.helpers import (
    area_registry,
    category_registry,
    device_registry,
    entity,
    entity_registry,
    floor_registry,
    frame,
    issue_registry,
    label_registry,
    restore_state,
    template,
    translation,
)
from homeassistant.setup import async_setup_component

LOOPBACK = "127.0.0.1"

PLATFORMS = ("binary_sensor", "button", "event", "notify", "number", "select", "sensor", "switch", "text")

UNRELATED = (
    # Home Assistant chides its own MQTT integration for loading two platforms at once.
    "calls async_forward_entry_setups for integration mqtt",
    # The tests restart the broker, which closes or resets the connection as chance has it.
    "Error returned from MQTT server",
    "failed to receive on socket",
)

type Json = dict[str, Any]


class Complaints(logging.Handler):
    """Keeps the warnings and errors, the only trace of a rejected document."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if not any(part in message for part in UNRELATED):
            self.lines.append(f"{record.name}: {message}")


def keep_to_loopback(event: str, args: tuple[Any, ...]) -> None:
    """Stop any socket or name look-up that is not for loopback."""
    match event, args:
        case "socket.bind", (_, ("", 0)):
            return  # the MQTT client leaves its own end of the connection to the system
        case "socket.connect" | "socket.bind" | "socket.sendto", (_, (host, *_)):
            pass
        case "socket.getaddrinfo", (host, *_):
            pass
        case _:
            return
    if host != LOOPBACK:
        logging.getLogger("driver").error("%s to %s", event, host)
        raise PermissionError(host)


async def start(folder: str, broker_port: int, http_port: int) -> core.HomeAssistant:
    """Do what Home Assistant's bootstrap does, without its default integrations."""
    # Left to itself, it imports these in a thread during discovery. That recompiles
    # validators which are in use, and now and then an entity fails to be set up.
    for platform in PLATFORMS:
        importlib.import_module(f"homeassistant.components.mqtt.{platform}")
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    for helper in (entity, frame, template, translation):
        helper.async_setup(hass)
    for stored in (
        area_registry,
        category_registry,
        device_registry,
        entity_registry,
        floor_registry,
        issue_registry,
        label_registry,
        restore_state,
    ):
        await stored.async_load(hass)
    await hass.config_entries.async_initialize()
    await core_config.async_process_ha_core_config(hass, {"country": "IT"})
    hass.auth = await auth.auth_manager_from_config(hass, [], [])

    # MQTT depends on HTTP, which would look for the host's outward address.
    config = {"http": {"server_host": [LOOPBACK], "server_port": http_port}}
    with patch("homeassistant.components.http.async_get_source_ip", AsyncMock(return_value=LOOPBACK)):
        for domain in ("http", "mqtt"):
            if not await async_setup_component(hass, domain, config):
                sys.exit(f"Home Assistant could not set up {domain}")

    if not hass.config_entries.async_entries("mqtt"):
        flows = hass.config_entries.flow
        form = await flows.async_init("mqtt", context={"source": config_entries.SOURCE_USER})
        done = await flows.async_configure(form["flow_id"], {"broker": LOOPBACK, "port": broker_port})
        if "result" not in done:
            sys.exit(f"Home Assistant did not accept the broker: {done}")
    await hass.async_start()
    return hass


def entities(hass: core.HomeAssistant) -> Json:
    """Describe every registered entity, by its entity id."""
    devices = device_registry.async_get(hass).devices
    found: Json = {}
    for entry in entity_registry.async_get(hass).entities.values():
        state = hass.states.get(entry.entity_id)
        device = devices.get(entry.device_id or "")
        via = devices.get(device.via_device_id or "") if device else None
        found[entry.entity_id] = {
            "unique_id": entry.unique_id,
            "category": entry.entity_category,
            "via": via and via.name,
            "state": state and state.state,
            "attributes": state and dict(state.attributes),
        }
    return found


async def serve(hass: core.HomeAssistant, complaints: Complaints, answers: TextIO) -> None:
    """Answer requests until the input ends."""
    events: list[str] = []

    @core.callback
    def note_event(change: core.Event[core.EventStateChangedData]) -> None:
        old, new = change.data["old_state"], change.data["new_state"]
        if old and new and new.domain == "event" and "unavailable" not in (old.state, new.state):
            events.append(f"{new.entity_id} {new.attributes['event_type']}")

    hass.bus.async_listen(EVENT_STATE_CHANGED, note_event)
    while line := await asyncio.to_thread(sys.stdin.readline):
        request = json.loads(line)
        if "service" in request:
            domain, service = request["service"].split(".")
            await hass.services.async_call(domain, service, request["data"], blocking=True)
        answer = {
            "entities": entities(hass),
            "devices": sorted(device.name or "" for device in device_registry.async_get(hass).devices.values()),
            "events": events,
            "complaints": complaints.lines,
        }
        print(json.dumps(answer, default=str), file=answers, flush=True)


async def main(answers: TextIO) -> None:
    complaints = Complaints()
    logging.basicConfig(level=logging.WARNING, handlers=[logging.StreamHandler(), complaints])
    logging.getLogger("aiohttp_fast_zlib").setLevel(logging.ERROR)  # it misses an optional speed-up
    sys.addaudithook(keep_to_loopback)
    hass = await start(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    try:
        await serve(hass, complaints, answers)
    finally:
        await hass.async_stop(force=True)


if __name__ == "__main__":
    with open(3, "w", encoding="utf-8") as pipe:
        asyncio.run(main(pipe))
