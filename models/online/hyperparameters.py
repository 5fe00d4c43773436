"""Every tuned constant of the model. One set serves all series.

`python -m benchmarks.constants` measures what halving and doubling each one does.
"""

from countcast.models.constants import Constant as C
from countcast.models.constants import as_record

SEARCHED = "searched on all the sets of docs/accuracy.md, and rounded"
SIMULATED = "set on simulated series whose right result is known"
ASSUMED = "a round figure, chosen by reasoning"

# fmt: off
CONSTANTS = {
    # What counts as unusual.
    "wild": C(3.5, "sd", "A slot this far from normal has half a say", SEARCHED),
    "day_wild": C(2.5, "sd", "A day this far from normal has ever less say", SEARCHED),
    "sharp": C(9, "variances", "A feature this far out of the noise is not smoothed", ASSUMED),
    "noise_memory": C(40, "days", "Of the variances of slots and days", SEARCHED),
    # The week.
    "week_memory": C(15, "weeks", "The age at which a visit has half its weight", SEARCHED),
    "least_rate": C(0.3, "events", "Credited to a slot that has had none", ASSUMED),
    "unseen": C(0.1, "log variance", "Of a slot that has had no visit", ASSUMED),
    "first_noise": C(0.07, "log variance", "Of a slot or a day of one event, at first", SEARCHED),
    "calming": C(0.35, "power", "By which that falls with the count", SEARCHED),
    "detail_memory": C(20, "days", "Of how a slot is shared among its minutes", SEARCHED),
    "echo_pace": C(0.15, "a day", "At which a slot follows its last days' misses", SEARCHED),
    "burst": C(2, "ratio", "The least height of a burst, over normal", SIMULATED),
    # The level. Variances are shares of the series' own from day to day.
    "level_drift": C(0.007, "share a day", "Variance that the level gains", SEARCHED),
    "level_run": C(7, "days", "Wild days in a row that make a lasting shift", SIMULATED),
    "first_slope": C(5e-05, "share", "Prior variance of the slope", SEARCHED),
    "slope_drift": C(1e-6, "share a day", "Variance that the slope gains", SEARCHED),
    "lean": C(0.4, "share of days", "An excess of misses on one side that frees it", SIMULATED),
    "lean_drift": C(1e-3, "share a day", "What it then gains, for each unit more", SIMULATED),
    "slope_evidence": C(3, "variances", "A slope this clear is half believed", SEARCHED),
    "slope_damping": C(100, "days", "In which a forecast's slope falls to 1 / e", SIMULATED),
    "year": C(0.35, "share", "Prior variance of the year's first wave", SEARCHED),
    # The calendar.
    "calendar_trust": C(20, "precision", "Of the prior that effects are half right", SEARCHED),
    "weekday_width": C(0.15, "log rate", "Weekdays this alike share their effects", SEARCHED),
    "first_holiday": C(0.25, "log variance", "Of a holiday not seen before", ASSUMED),
    # Priors of the departure. Variances are shares of 1 / (count + 1) + large_calm.
    "large_calm": C(0.06, "log variance", "What even the largest counts vary by", SEARCHED),
    "first_dispersion": C(0.18, "share", "Overdispersion", SEARCHED),
    "first_fast": C(0.3, "share", "Variance of the fast departure", SEARCHED),
    "first_slow": C(0.4, "share", "Variance of the slow departure", SEARCHED),
    "first_fast_buckets": C(2.5, "buckets", "Life of the fast departure", SEARCHED),
    "first_slow_days": C(3, "days", "Life of the slow departure", SEARCHED),
    "variance_sd": C(2, "log", "Width of the prior of the faster two variances", SEARCHED),
    "life_sd": C(0.8, "log", "Width of the prior of the rest", SEARCHED),
    "moment_memory": C(100, "pairs", "Of the moment at each scale", SEARCHED),
    "moment_clip": C(15, "variances", "The most that one pair counts for", SEARCHED),
    "refit_sd": C(0.25, "log", "Width of a refit's prior about the moment estimates", SEARCHED),
    "refit_pace": C(0.5, "share", "Of the way to a refit's result, that is taken", SEARCHED),
    # Wild counts and shifts.
    "winsor": C(5, "sd", "Counts are drawn in to this", SIMULATED),
    "leeway": C(14, "ratio", "More of it, for each unit of a series' roughness", SEARCHED),
    "suspect": C(2.5, "sd", "Three counts in a row this far out may be a shift", SIMULATED),
    "handover": C(0.35, "share", "Of a change in the level, that leaves the departure", SEARCHED),
    # The gamma and particle filters.
    "discount_prior": C(0.3, "nats", "In favour of each higher discount", SEARCHED),
    "relaxation": C(0.5, "share", "Of long-run precision, that discounting tends to", SEARCHED),
    "volatility_memory": C(0.85, "share", "Of log volatility, that a bucket keeps", SEARCHED),
    "volatility_sd": C(0.2, "log", "Of its innovation", SEARCHED),
    "volatility_pace": C(0.012, "a bucket", "At which W follows the cloud's volatility", SEARCHED),
    # The ensemble.
    "vote_memory": C(0.97, "share", "Of a log score, that a bucket keeps", SEARCHED),
    "temper": C(0.4, "power", "Of a filter's likelihood, that is its weight", SEARCHED),
    "most_evidence": C(2.7, "nats", "That one count can give against a filter", SEARCHED),
    "sparse_buckets": C(30, "buckets and events", "That halve the sparse prior", SEARCHED),
    "sparse_mean": C(0.3, "events", "The sparse prior's mean", SEARCHED),
    "sparse_dispersion": C(20, "1 / size", "The sparse prior's dispersion", SEARCHED),
    # Calibration.
    "centre_sd": C(0.12, "log", "Prior width of a correction to the mean", SEARCHED),
    "width_sd": C(0.57, "log", "Prior width of a correction to the dispersion", SEARCHED),
    "first_narrowing": C(0.35, "log", "Off the next bucket's dispersion, at first", SEARCHED),
    "first_unrest": C(0.45, "log", "Widening for each sign of unrest, at first", SEARCHED),
    "first_height": C(-0.28, "power", "Of the time of day's rate, in the dispersion", SEARCHED),
    "unrest_memory": C(30, "buckets", "Of the size of recent misses", SEARCHED),
    "origin_worth": C(8, "counts", "That all the leads from one moment are worth", SEARCHED),
    "lead_memory": C(40, "counts", "Of the corrections beyond the next bucket", SEARCHED),
    "lead_margin": C(0.35, "log", "Widening for what normal has learned meanwhile", SEARCHED),
}
# fmt: on
TUNED = as_record(CONSTANTS)
