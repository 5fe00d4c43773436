"""Every tuned constant of the detector. Scores are in standard deviations of a gauge's noise.

`python -m benchmarks.incidents` chooses the searched ones again, without each set in turn.
"""

from countcast.models.constants import Constant as C
from countcast.models.constants import as_record

SEARCHED = "searched on the labelled sets of docs/alerts.md, among values that pass the simulations"
SIMULATED = "set on simulated series whose right result is known"

# fmt: off
CONSTANTS = {
    "sudden_times": C(2.1, "ratio", "Least threshold, over the gauge's 99% point", SEARCHED),
    "twice": C(1.25, "ratio", "By which a second sudden bucket in a row counts more", SEARCHED),
    "brief_times": C(2.7, "ratio", "The same for the brief gauge", SEARCHED),
    "heavy_tails": C(0.2, "power", "Of a tail's excess length, that raises those", SEARCHED),
    "slow_times": C(2.9, "ratio", "Least threshold, over the slow gauge's 90% point", SEARCHED),
    "sudden_least": C(5.5, "sd", "Least threshold, however calm the series", SEARCHED),
    "brief_least": C(3.9, "sd", "The same for the brief gauge", SEARCHED),
    "slow_least": C(1.7, "sd", "The same for the slow gauge", SEARCHED),
    "sudden_noise": C(0.07, "share", "Of normal, that one bucket varies by at least", SEARCHED),
    "slow_noise": C(0.087, "share", "Of normal, that a block varies by at least", SEARCHED),
    "slow_spread": C(3, "share", "Of the model's dispersion, that a block has too", SEARCHED),
    "slow_offset": C(0.52, "share", "Of the offset variance, that a block has too", SEARCHED),
    "quiet_hours": C(0.3, "power", "By which quiet hours are rougher", SEARCHED),
    "youth": C(11, "readings", "A history this short doubles the thresholds", SIMULATED),
    "slow_youth": C(38, "blocks", "The same for the slow gauge", SEARCHED),
    "near_misses": C(4.6, "a budget", "Readings that may pass half the threshold", SEARCHED),
    "plain": C(1.8, "ratio", "Over the least threshold, that makes an incident plain", SIMULATED),
    "tail_power": C(3, "power", "By which near misses raise that", SIMULATED),
    "silence": C(12, "nats", "By which a run of zeros must be rarer than the budget", SEARCHED),
    "silence_spread": C(0.3, "share", "Of the model's dispersion, that zeros allow", SIMULATED),
    "overdraft": C(0.7, "power", "Of score over threshold, that extends the credit", SEARCHED),
    "credit": C(2.5, "alerts", "Doubtful ones that may run ahead of the budget", SIMULATED),
}
# fmt: on
TUNED = as_record(CONSTANTS)
