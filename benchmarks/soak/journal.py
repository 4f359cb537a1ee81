"""An operator who leaves a trace before each fault, and looks for all earlier ones after it."""

import asyncio
from collections import deque
from http import HTTPStatus

import aiohttp

from benchmarks.soak.station import RECOVERY

LIMIT = 1000  # the most entries that the API gives


class Operator:
    def __init__(self, plant, station, http, report):
        self._station, self._http, self._report = station, http, report
        self._cavitating = [name for name, valve in plant.valves.items() if valve.cavitates]
        self._standing = {}  # by valve: the one episode that it may ever have
        self._entries = deque(maxlen=LIMIT // 2)

    async def _ask(self, route, **body):
        url = f"{self._station.service.dashboard}api/{route}"
        async with self._http.post(url, json=body) if body else self._http.get(url) as response:
            return await response.json()

    async def _alarms(self):
        return {each["valve"]: each for each in await self._ask("alarms") if each["kind"] == "cavitation"}

    async def _act(self, verb, valve, **more):
        """Once its alarm is there. If that changes between reading and acting, try again."""
        async with asyncio.timeout(RECOVERY):
            while True:
                try:
                    if alarm := (await self._alarms()).get(valve):
                        return await self._ask(f"alarms/{verb}", event_id=alarm["event_id"], **more)
                except aiohttp.ClientResponseError as error:
                    if error.status != HTTPStatus.CONFLICT:
                        raise
                await asyncio.sleep(0.05)

    async def acknowledge(self):
        for valve in self._cavitating:
            await self._act("acknowledge", valve)
        episodes = (await self._ask("journal"))["episodes"]
        self._standing = {each["valve"]: each["id"] for each in episodes if each["kind"] == "cavitation"}

    async def comment(self):
        self._report.counts["Comments"] += 1
        text = f"comment {self._report.counts['Comments']}"
        await self._act("comment", "Cavitating", comment=text)
        self._entries.append(text)

    async def judge(self):
        journal, alarms = await self._ask(f"journal?limit={LIMIT}"), await self._alarms()
        found = [each["comment"] for each in journal["actions"]] + [
            each["id"] for each in journal["episodes"]
        ]
        self._report.counts["Journal entries sought"] += len(self._entries)
        if lost := [entry for entry in self._entries if entry not in found]:
            self._report.fail(
                "journal", f"{len(lost)} of {len(self._entries)} entries are lost, such as {lost[0]}"
            )
        for entry in lost:
            self._entries.remove(entry)
        self._entries.extend(each["id"] for each in journal["episodes"] if each["id"] not in self._entries)
        going_on = {each["id"] for each in journal["episodes"] if not each["ended"]}
        for valve, episode in list(self._standing.items()):
            if episode not in going_on or not alarms.get(valve, {}).get("acknowledged"):
                self._report.fail("alarm", f"that of {valve} has lost its episode or its acknowledgement")
                del self._standing[valve]  # or every later fault would be blamed too
