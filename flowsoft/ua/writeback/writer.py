"""Writing a set of targets over one session, frame after frame."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from asyncua import ua

from flowsoft.frame import Frame
from flowsoft.plant.outputs import CONNECTED, FLOW, HEARTBEAT, MASS_FLOW, QUALITY, Output, Quality
from flowsoft.ua.codes import STATUS_OF_QUALITY, Status, is_bad, status_name
from flowsoft.ua.source import codec
from flowsoft.ua.source.session import ClientSession
from flowsoft.ua.writeback.targets import Slot, Target, convert, inspect

Result = tuple[float | str | None, int]  # a value, None if it is Bad, and its Quality

_VALUES_ALONE = (
    Status.BadWriteNotSupported,
    Status.BadNotSupported,
    Status.BadTypeMismatch,  # for the null that goes with Bad
)


class Writer:
    def __init__(
        self,
        session: ClientSession,
        targets: Sequence[Target],
        inputs: frozenset[str],
        report: Callable[[dict[Target, str]], None],
        with_status: bool,
    ) -> None:
        """`with_status` suits only tags that we made. Another's tag gets the value alone."""
        self.session = session
        self._targets, self._inputs, self._report, self._with_status = targets, inputs, report, with_status
        self._signs = [target for target in targets if target.output in (QUALITY, HEARTBEAT, CONNECTED)]
        self._results = [target for target in targets if target.output not in (QUALITY, HEARTBEAT, CONNECTED)]
        self._flows = [target for target in targets if target.output in (FLOW, MASS_FLOW)]
        self._slots: dict[Target, Slot] = {}
        self._sent: dict[Target, Result] = {}
        self._namespaces = session.namespaces
        self._retry_at = self._refresh_at = 0.0
        self.has_lost_a_tag = False

    async def write(self, frame: Frame) -> None:
        await self._prepare()
        column = cache(lambda output: _column(frame, output))
        await self._send((target, column(target.output)[target.asset]) for target in self._results)
        # The signs follow the values that they vouch for. A flow that did not arrive is not a good one.
        stale = {target.asset for target in self._flows if target not in self._sent}
        flow_quality = frame.results.quality[FLOW].tolist()

        def sign(target: Target) -> float:
            if target.output is QUALITY:
                return Quality.BAD if target.asset in stale else int(flow_quality[target.asset])
            return frame.heartbeat if target.output is HEARTBEAT else frame.link.connected

        await self._send((target, (sign(target), Quality.GOOD)) for target in self._signs)

    async def sign_off(self) -> None:
        """Say that the numbers left behind are no longer kept up."""
        last: dict[Output, Result] = {QUALITY: (Quality.BAD, Quality.GOOD), CONNECTED: (False, Quality.GOOD)}
        self._sent.clear()
        if self.session.namespaces == self._namespaces:
            await self._send((target, last[target.output]) for target in self._signs if target.output in last)
            await self._send((target, (None, Quality.BAD)) for target in self._results)

    async def retire(self) -> None:
        """`sign_off` for targets that this writer has never written."""
        await self._prepare()
        await self.sign_off()

    async def _prepare(self) -> None:
        now = time.monotonic()
        if now >= self._refresh_at:  # a download to the controller resets its tags without a word
            self._refresh_at = now + 6 * self.session.timeout
            self._sent.clear()
        # With new namespaces, two spellings may have become one tag.
        while self.session.namespaces != self._namespaces or (
            now >= self._retry_at and len(self._slots) < len(self._targets)
        ):
            if self.session.namespaces != self._namespaces:
                self._slots.clear()
                self._sent.clear()
            namespaces = self.session.namespaces
            waiting = [target for target in self._targets if target not in self._slots]
            slots, problems = await inspect(self.session, waiting, self._targets, self._inputs)
            self._slots |= slots
            self._namespaces, self._retry_at = namespaces, time.monotonic() + self.session.timeout
            self._report(problems)

    async def _send(self, results: Iterable[tuple[Target, Result]]) -> None:
        items: dict[Target, tuple[bytes, Result]] = {}
        problems = {}
        for target, result in results:
            slot = self._slots.get(target)
            if slot is None or self._sent.get(target) == result:
                continue
            self._sent.pop(target, None)
            value, quality = result
            status = STATUS_OF_QUALITY[quality] if self._with_status and quality != Quality.GOOD else None
            if value is None and status is None:
                continue
            try:
                held = None if value is None else convert(target.output, value, slot.variant_type)
            except OverflowError:
                kind = ua.VariantType(slot.variant_type).name
                problems[target] = f"is of type {kind}, which the value does not fit. Choose a wider tag"
                continue
            items[target] = codec.write_item(slot.node, slot.variant_type, held, status), result
        try:
            statuses = await self.session.write([item for item, _ in items.values()])
        except ua.UaStatusCodeError as error:
            statuses = [error.code] * len(items)
        sent_a_status = self._with_status and any(result[1] != Quality.GOOD for _, result in items.values())
        for (target, (_, result)), status in zip(items.items(), statuses, strict=True):
            if not is_bad(status):
                self._sent[target] = result
            elif sent_a_status and status in _VALUES_ALONE:
                self._with_status = False  # and the next frame tries again
            else:
                del self._slots[target]  # its type is read again before the next try
                self.has_lost_a_tag |= status == Status.BadNodeIdUnknown
                problems[target] = (
                    f"cannot be written ({status_name(status)}). Check its access rights and range"
                )
        self._report(problems)


def _column(frame: Frame, output: Output) -> list[Result]:
    if output.kind == "text":
        return [(reason, Quality.GOOD) for reason in frame.reasons]
    bad: Result = (None, Quality.BAD)
    pairs = zip(frame.results.value(output).tolist(), frame.results.quality[output].tolist(), strict=True)
    return [bad if quality == Quality.BAD else (value, quality) for value, quality in pairs]
