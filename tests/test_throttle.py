from flowsoft.throttle import ThrottledLog


def test_a_week_long_outage_takes_a_few_lines_and_the_next_is_news(monkeypatch):
    now, said = 0, []
    monkeypatch.setattr("time.monotonic", lambda: now)
    log = ThrottledLog(said.append)
    for now in range(0, 7 * 86400, 10):  # noqa: B007
        log.report("down")
    assert 28 <= len(said) <= 35  # four a day, after a quicker start
    now += 600
    assert log.report("down")


def test_ever_new_messages_do_not_flood_the_log(monkeypatch):
    said = []
    monkeypatch.setattr("time.monotonic", lambda: 0)
    log = ThrottledLog(said.append)
    for number in range(1000):
        log.report(f"trouble {number}")
    assert len(said) == 10
