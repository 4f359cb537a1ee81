"""What a soak found."""

import statistics
import sys
from collections import Counter, defaultdict

ALLOWED_GROWTH = {"memory MB": 5, "tasks": 5, "sockets": 3, "open files": 3}
FEWEST_SAMPLES = 200  # one a second; a shorter run is all warming up


class Report:
    def __init__(self):
        self.kind = "start"  # the fault that is under way, or was last
        self.pause = 0.0  # s: the longest for which this script has stood still during it
        self.counts = Counter()
        self.longest = defaultdict(float)  # s
        self.recoveries = defaultdict(list)
        self.samples = []  # of the first process
        self._failures = {}

    @property
    def failures(self):
        return list(self._failures.values())

    def fail(self, rule, words):
        """The first breach of each rule in each kind is kept."""
        if (self.kind, rule) not in self._failures:
            starved = f" (this script stood still for {self.pause:.1f} s)" if self.pause > 0.5 else ""
            self._failures[self.kind, rule] = line = f"{self.kind}, {rule}: {words}{starved}"
            print("FAILED", line, file=sys.stderr)

    def note_time(self, what, seconds):
        self.longest[what] = max(self.longest[what], seconds)

    def note_pause(self, seconds):
        self.pause = max(self.pause, seconds)
        self.note_time("pause of this script", seconds)

    def trend(self, name):
        """The median in each quarter."""
        values, count = [sample[name] for sample in self.samples], len(self.samples)
        return [statistics.median(values[count * n // 4 : count * (n + 1) // 4] or values) for n in range(4)]

    def judge_growth(self):
        """From the second quarter, since the first includes warming up."""
        self.kind, self.pause = "whole run", 0.0
        for name, most in ALLOWED_GROWTH.items() if len(self.samples) >= FEWEST_SAMPLES else ():
            if (growth := self.trend(name)[3] - self.trend(name)[1]) > most:
                self.fail(name, f"grew by {growth:.1f}")

    def lines(self):
        yield from (f"{what}: {count}" for what, count in self.counts.items())
        yield from (f"Longest {what}: {seconds:.1f} s" for what, seconds in self.longest.items())
        yield f"\n{'Recovery, s':<24}{'count':>8}{'median':>8}{'worst':>8}"
        for kind, times in sorted(self.recoveries.items()):
            yield f"{kind:<24}{len(times):>8}{statistics.median(times):>8.1f}{max(times):>8.1f}"
        if self.samples:
            yield f"\n{'Median in quarter':<24}{1:>8}{2:>8}{3:>8}{4:>8}"
            for name in ALLOWED_GROWTH:
                yield f"{name:<24}" + "".join(f"{value:>8.1f}" for value in self.trend(name))
        yield f"\nFailures: {len(self.failures)}"
        yield from (f"  {failure}" for failure in self.failures)
