"""Three hours of simulated counters, scraped every 15 s, that end ten minutes ago."""

import time

END_S = int(time.time()) // 60 * 60 - 600
TIMES = range(END_S - 3 * 3600, END_S + 1, 15)
STEADY = 'hits_total{code="200",path="/a\\"b"}'
DELETED_S = END_S - 1200


def _rising(by, times=TIMES):
    return [(at, 1000 + by * step) for step, at in enumerate(times)]


PAST = {
    STEADY: [(at, 5 * step) for step, at in enumerate(TIMES)],
    'hits_total{code="reset"}': [(at, 5 * (step % 101 + 1)) for step, at in enumerate(TIMES)],
    'hits_total{code="gap"}': [(at, at) for at in TIMES if not 600 < END_S - at < 1800],
    'hits_total{code="nan"}': [(at, "NaN" if at == TIMES[9] else at) for at in TIMES],
    "outage_total": [(at, min(at, END_S - 600)) for at in TIMES],
    "long_gone_total": [(END_S - 3 * 86400 + 60 * minute, minute) for minute in range(5)],
    'calls_total{code="200",pod="1",service="api"}': _rising(20),
    'calls_total{code="200",pod="2",service="api"}': _rising(28),
    'calls_total{code="500",pod="1",service="api"}': _rising(2),
    'calls_total{code="200",pod="3",service="web"}': _rising(10),
    'calls_total{code="200",pod="4",service="idle"}': _rising(0),
    # It runs wild for five minutes, and is then deleted.
    'jobs_total{pod="doomed"}': [
        (at, at + 50 * max(at - DELETED_S + 300, 0)) for at in TIMES if at <= DELETED_S
    ],
}


def every_minute(count):
    return dict.fromkeys(range(TIMES[0], END_S, 60), count)
