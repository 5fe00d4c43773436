"""Every tuned constant of the detector. Scores are in standard deviations of a gauge's noise.

`python -m benchmarks.incidents` chooses the searched ones again, without each set in turn.
"""

from countcast.models.constants import Constant as C
from countcast.models.constants import as_record

SEARCHED = "searched on the labelled sets of docs/alerts.md, among values that pass the simulations"
SIMULATED = "set on simulated series whose right result is known"

# fmt: off
CONSTANTS = {
    "sudden_times": C(1.0, "ratio", "Least threshold, over the gauge's 99% point", SEARCHED),
    "brief_times": C(2.8, "ratio", "The same for the brief gauge", SEARCHED),
    "slow_times": C(4.6, "ratio", "Least threshold, over the slow gauge's 90% point", SEARCHED),
    "sudden_least": C(4.5, "sd", "Least threshold, however calm the series", SEARCHED),
    "brief_least": C(3.9, "sd", "The same for the brief gauge", SEARCHED),
    "slow_least": C(1.4, "sd", "The same for the slow gauge", SEARCHED),
    "twice": C(1.15, "ratio", "By which a second sudden bucket in a row counts more", SEARCHED),
    "sudden_noise": C(0.083, "share", "Of normal, that one bucket varies by at least", SEARCHED),
    "slow_noise": C(0.078, "share", "Of normal, that a block varies by at least", SEARCHED),
    "slow_spread": C(2.8, "share", "Of the model's dispersion, that a block has too", SEARCHED),
    "slow_offset": C(0.46, "share", "Of the offset variance, that a block has too", SEARCHED),
    "quiet_hours": C(0.4, "power", "By which quiet hours are rougher", SEARCHED),
    "youth": C(12, "readings", "A history this short doubles the thresholds", SEARCHED),
    "slow_youth": C(42, "blocks", "The same for the slow gauge", SEARCHED),
    "near_misses": C(4.7, "a budget", "Readings that may pass half the threshold", SEARCHED),
    "plain": C(1.2, "ratio", "Over the least threshold, that makes an incident plain", SEARCHED),
    "tail_power": C(2.3, "power", "By which near misses raise that", SEARCHED),
    "silence": C(12, "nats", "By which a run of zeros must be rarer than the budget", SEARCHED),
    "silence_spread": C(0.3, "share", "Of the model's dispersion, that zeros allow", SIMULATED),
    "overdraft": C(1.4, "power", "Of score over threshold, that extends the credit", SEARCHED),
    "credit": C(1.5, "alerts", "Doubtful ones that may run ahead of the budget", SIMULATED),
}
# fmt: on
TUNED = as_record(CONSTANTS)
