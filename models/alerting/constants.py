"""Every tuned constant of the detector. A score is in standard deviations of a gauge's noise."""

from countcast.models.constants import as_record, declared
from countcast.models.constants import parameter as p
from countcast.models.records import Record

SEARCHED = "searched on the choosing sets of docs/alerts.md and on simulated faults, and rounded"
SIMULATED = "set on simulated series whose right result is known"


# fmt: off
class Tuned(Record):
    # Gauges.
    level_spans: float = p(12, "spans", "Over which a gauge takes the recent level", SEARCHED)
    unrest_spans: float = p(28, "spans", "Over which it looks for a rough spell", SEARCHED)
    forgetting: float = p(6, "ratio", "Of a gauge's age to its memory of errors", SEARCHED)
    lag_spans: float = p(6, "spans", "After which a rise in its dispersion counts", SEARCHED)
    least_spike: float = p(0.6, "share", "Of a spike's score, left by a log-normal tail", SIMULATED)
    youth: float = p(30, "spans", "The age at which its variance is taken as double", SIMULATED)
    slow_noise: float = p(0.02, "share", "Of normal, that hours vary by at least", SEARCHED)
    restless_noise: float = p(0.035, "share", "The same for a restless series' gauges", SEARCHED)
    step_noise: float = p(0.2, "share", "Of a step in normal, that it may miss by", SEARCHED)
    correlation: float = p(0.12, "ratio", "Of successive scores, that is fully restless", SEARCHED)

    # Thresholds.
    shares: float = p(1.3, "budgets", "Between a Gaussian gauge's alarms on one side", SIMULATED)
    lift: float = p(0.8, "share", "By which a restless series' thresholds are higher", SEARCHED)
    near_misses: float = p(12, "a memory", "That a Gaussian gauge has on each side", SEARCHED)
    rarest: float = p(300, "buckets", "Between those, at most", SEARCHED)
    tail_pace: float = p(7.5, "ratio", "Of a tail to its near misses' mean overshoot", SEARCHED)
    usual_tail: float = p(0.42, "sd", "A tail that Gaussian scores have by chance", SEARCHED)
    tail_growth: float = p(1.5, "per sd", "By which a heavy upper tail adds more", SEARCHED)
    clear: float = p(4.2, "sd", "Over the Gaussian threshold, that is plain", SEARCHED)
    plain_ratio: float = p(1.5, "ratio", "To normal, either way, under which none is", SIMULATED)
    silence: float = p(9, "nats", "By which zeros must be rarer than one in 30 days", SEARCHED)
# fmt: on


CONSTANTS = declared(Tuned)
TUNED = as_record(CONSTANTS)
