"""An event loop on a virtual clock, over real sockets and threads.

    pytestmark = pytest.mark.virtual_clock  # and @pytest.mark.real_clock on a test with a child process

    async def test_something(clock):        # the fixture is needed only for these:
        clock.advance(3)                    # as if the process had been held up
        clock.park(event)                   # in place of event.wait(), in a thread that is to hang
        clock.limit = 3600                  # to wait for more than five minutes

Time stands still while an executor job runs, a connection is being made, or bytes are on their way from
one of the loop's transports to another. When there is nothing to do, it jumps to the next timer. So load
on the machine fires no timeout, and a wait costs only the work that is done in it.

`time.monotonic`, `time.time` and `datetime.now` follow the clock. `time.perf_counter`, `time.sleep`, the
times of files and the timeouts of `threading` stay real. The clock does not wait for a child process, or
for a thread that the loop did not start.
"""

import asyncio
import selectors
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from time import monotonic as real_monotonic
from time import time as real_time

import pytest

TURN = 1e-5  # what a turn of the loop takes, so that time passes for a task that spins on sleep(0)
PATIENCE = 60  # real seconds for which work may hold the clock without a sign of life

# Of asyncua, these let a channel's token expire and give a server's time. Its codec needs the true class.
_DATED_MODULES = ("flowsoft.", "tests.", "asyncua.common.connection", "asyncua.server.internal_server")


class VirtualClockLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.limit = 300  # seconds that a test or a fixture may wait in all
        self._now, self._epoch = real_monotonic(), real_time() - real_monotonic()
        self._waited = 0.0
        self._main = self._failure = None
        self._jobs = {}  # the executor of each future
        self._parked = []  # (executor, event) of each thread that hangs on purpose
        self._this_thread = threading.local()
        self._operations = set()  # tasks that wait for the operating system
        self._servers, self._ends = [], {}
        selector = selectors.DefaultSelector()
        self._poll, selector.select = selector.select, self._select
        super().__init__(selector)
        self._clock_resolution = 1e-9  # on Windows, timers would fire up to 16 ms early
        self._patches = pytest.MonkeyPatch()
        self._patch_clocks()
        # asyncua reads certificates on anyio's own threads, for which the clock would not wait.
        self._patches.setattr("anyio.to_thread.run_sync", lambda *call, **_: asyncio.to_thread(*call))

    def time(self):
        # A test's own monkeypatch may put this back in place after the loop has closed.
        return real_monotonic() if self.is_closed() else self._now

    def advance(self, seconds):
        """Nothing runs meanwhile. Timers that have come due fire at the next turn."""
        self._now += seconds

    def park(self, event):
        """Block an executor's thread until `event` is set, and let time pass meanwhile."""
        self._parked.append((self._this_thread.executor, event))
        self.call_soon_threadsafe(lambda: None)
        return event.wait(PATIENCE)

    def close(self):
        self._patches.undo()
        super().close()

    def _patch_clocks(self):
        self._patches.setattr(time, "monotonic", self.time)
        self._patches.setattr(time, "time", lambda: self._epoch + self.time())
        for name, module in list(sys.modules.items()):
            if name.startswith(_DATED_MODULES) and name != __name__:  # noqa: SIM102
                if vars(module).get("datetime") is datetime:
                    self._patches.setattr(module, "datetime", _Datetime)

    # Moving the clock

    def _select(self, timeout):
        """`timeout` is the time to the next timer: 0 if callbacks are ready, and None if there is none."""
        events = self._poll(0)
        if self._is_held():
            if not events and timeout != 0 and not (events := self._poll(PATIENCE)):
                self._give_up(f"A thread or a socket has held the clock for {PATIENCE} s. See `clock.park`.")
        elif not events and timeout is None:
            self._give_up("It waits for ever: no timer is set, and no work is left.")
        else:
            step = TURN if events else max(timeout, TURN)
            if self._waited + step > self.limit:
                self._give_up(f"It would wait for more than {self.limit} s. See `clock.limit`.")
            else:
                self._now += step
                self._waited += step
        return events

    def _is_held(self):
        return self._operations or self._is_a_job_running() or any(map(self._is_due, self._ends.values()))

    def _is_a_job_running(self):
        if not self._jobs:
            return False
        parked = Counter(executor for executor, event in self._parked if not event.is_set())
        # Other executors than the default have one thread, so their jobs queue behind a parked one.
        return any(
            jobs > parked[None] if executor is None else not parked[executor]
            for executor, jobs in Counter(self._jobs.values()).items()
        )

    def _is_due(self, end):
        """Whether something is on its way to this end, or its connection has yet to be accepted."""
        key = end.fileno() >= 0 and self._selector.get_map().get(end.fileno())
        if not (key and key.events & selectors.EVENT_READ):
            return False
        if other := self._ends.get((end.peer, end.address)):
            return other.sent > end.received or other.has_hung_up
        return any(each.getsockname()[1] == end.peer[1] for one in self._servers for each in one.sockets)

    # Failing a test that waits for ever

    def run_until_complete(self, future):
        self._main, self._failure, self._waited = asyncio.ensure_future(future, loop=self), None, 0.0
        try:
            return super().run_until_complete(self._main)
        except asyncio.CancelledError as cancelled:
            if self._failure:
                raise AssertionError(self._failure).with_traceback(cancelled.__traceback__) from None
            raise

    def _give_up(self, reason):
        """By cancelling, which lets the test tidy up and shows the line at which it waits."""
        self._failure, self._waited = self._failure or reason, 0.0
        self._main.cancel()

    # Keeping track of work

    def run_in_executor(self, executor, function, *arguments):
        def job():
            self._this_thread.executor = executor
            return function(*arguments)

        future = super().run_in_executor(executor, job)
        self._jobs[future] = executor
        future.add_done_callback(self._jobs.pop)
        return future

    async def sock_connect(self, sock, address):
        await self._holding(super().sock_connect(sock, address))

    async def shutdown_default_executor(self, *timeout):
        await self._holding(super().shutdown_default_executor(*timeout))

    async def _holding(self, operation):
        self._operations.add(operation)
        try:
            await operation
        finally:
            self._operations.remove(operation)

    async def create_server(self, *arguments, **options):
        self._servers.append(server := await super().create_server(*arguments, **options))
        return server

    def _make_socket_transport(self, sock, *arguments, **options):
        with suppress(OSError):  # it may have been reset already
            sock = _CountingSocket(sock)
            self._ends = {key: end for key, end in self._ends.items() if self._is_in_use(end)}
            self._ends[sock.address, sock.peer] = sock
        return super()._make_socket_transport(sock, *arguments, **options)

    def _is_in_use(self, end):
        other = self._ends.get((end.peer, end.address))
        return end.fileno() >= 0 or other is None or other.fileno() >= 0


class _CountingSocket:
    """Loopback is not instant: Nagle's algorithm, a delayed ACK or a busy kernel can each hold bytes back."""

    def __init__(self, sock):
        self._sock, self.address, self.peer = sock, sock.getsockname(), sock.getpeername()
        self.sent = self.received = 0
        self.has_hung_up = False

    def __getattr__(self, name):
        return getattr(self._sock, name)

    def send(self, data):
        self.sent += (count := self._sock.send(data))
        return count

    def sendmsg(self, buffers):
        self.sent += (count := self._sock.sendmsg(buffers))
        return count

    def recv(self, size):
        self.received += len(data := self._sock.recv(size))
        return data

    def recv_into(self, buffer):
        self.received += (count := self._sock.recv_into(buffer))
        return count

    def shutdown(self, how):
        self.has_hung_up = True
        self._sock.shutdown(how)

    def close(self):
        self.has_hung_up = True
        self._sock.close()


class _PassesForDatetime(type):
    def __instancecheck__(cls, instance):
        return isinstance(instance, datetime)


class _Datetime(datetime, metaclass=_PassesForDatetime):
    """The true class cannot be patched, so this takes its name. What it makes is of the true class."""

    def __new__(cls, *arguments, **options):
        return datetime(*arguments, **options)  # noqa: DTZ001

    @classmethod
    def now(cls, tz=None):
        return datetime.fromtimestamp(time.time(), tz)
