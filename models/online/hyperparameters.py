"""Every tuned constant of the model. One set serves all series.

`python -m benchmarks.constants` measures what halving and doubling each one does.
"""

from countcast.models.constants import as_record, declared
from countcast.models.constants import parameter as p
from countcast.models.records import Record

SPLIT = "searched on the choosing sets of docs/accuracy.md, and rounded"
SEARCHED = "searched on the sets of docs/accuracy.md but the fleets, and rounded"
SIMULATED = "set on simulated series whose right result is known"
DERIVED = "follows from another constant"
ASSUMED = "a round figure, chosen by reasoning"


# fmt: off
class Tuned(Record):
    """With buckets longer than a day, a number of days is that many buckets."""

    # The record, and its outliers.
    outlier: float = p(
        3.2, "sd", "A slot or a day this far from those like it has half a say", SPLIT)
    slot_outlier: float = p(3.5, "sd", "The same, for a slot's part in the size of its day", SPLIT)
    day_outlier: float = p(3.5, "sd", "The same, for a day's part in the levels", SPLIT)
    rare: float = p(0.1, "share of days", "Surprises that are commoner than this are data", SPLIT)
    fence: float = p(1.4, "ratio", "By which an outlier passes those", SPLIT)
    neighbours: float = p(
        4, "weeks or buckets", "Either side of a day, that give its usual size", ASSUMED)
    first_visit: float = p(
        3, "ratio",
        "The most that a weekday seen once is believed, over the days beside it", ASSUMED)
    lasting_days: float = p(7, "days", "After which a change is no outlier", SIMULATED)
    lasting_buckets: float = p(2, "buckets", "The same, where they are longer than a day", SPLIT)
    young_days: float = p(22, "days", "Until then, every day is looked at again each day", ASSUMED)
    closed_after: float = p(
        2, "times", "A time that was absent this often, and never had a bucket, is closed", ASSUMED)
    closed_patience: float = p(6, "times", "At most, that are added for those when it had", ASSUMED)
    much_of_a_day: float = p(
        0.25, "share", "Of an old day, whose exclusion takes all of it out", ASSUMED)
    event_pace: float = p(
        0.3, "a day", "At which the usual exposure and a holiday's size are followed", ASSUMED)
    least_rate: float = p(0.3, "events", "Credited to a slot that has had none", ASSUMED)
    most_of_peaks: float = p(
        8, "ratio", "The most that a rate is taken as, over the third highest so far", SIMULATED)
    # Levels and seasons.
    level_memory: float = p(3, "days", "The shortest", SPLIT)
    memory_ratio: float = p(4.5, "ratio", "Of each memory to the one before", SPLIT)
    longest_gap: float = p(7, "days", "The most that an absence forgets", ASSUMED)
    holiday_say: float = p(
        0.1, "share", "Of an ordinary day's, in the levels and the week", ASSUMED)
    weeks: float = p(40, "weeks", "Memory of the weekdays' sizes", SPLIT)
    recent_weeks: float = p(2.5, "weeks", "The shorter one", SPLIT)
    least_weekday: float = p(0.002, "events", "Credited to a weekday that has had none", ASSUMED)
    weekdays_apart: float = p(
        1.5, "ratio", "Of the noise that two weekdays' difference counts as, to its square", SPLIT)
    years: float = p(10, "years", "The most that make a usual year", ASSUMED)
    year_memory: float = p(1, "share", "Of a year's weight, that the one before it has", SPLIT)
    year_leeway: float = p(
        1.2, "ratio", "By which the highest or lowest year may pass the next", SPLIT)
    year_prior: float = p(
        3, "events", "In favour of this year's being as large as the last", ASSUMED)
    trend_memory: float = p(30, "days", "Of the trend", SPLIT)
    trend_days: float = p(4, "days", "That a trend needs", ASSUMED)
    slope_evidence: float = p(10, "variances", "A slope this clear is half believed", SPLIT)
    trend_life: float = p(100, "days", "In which a forecast's slope falls to 1 / e", SIMULATED)
    trend_reach: float = p(
        1, "share", "Of the series' age, that is the most for that life", ASSUMED)
    most_growth: float = p(2.3, "log", "That a trend may add", ASSUMED)
    headroom: float = p(
        2, "ratio",
        "The most that any other candidate may be, over the highest day so far", ASSUMED)
    smooth_worth: float = p(1.8, "sightings", "That one year of the smooth year is worth", SPLIT)
    smooth_reach: float = p(
        0.08, "years", "Either way, that it averages where buckets are longer than a day", SPLIT)
    year_events: float = p(
        1, "share", "Of counting noise, by which a year's index is shrunk", SPLIT)
    year_noise: float = p(0.5, "share", "The same, of a day's dispersion", SPLIT)
    year_prior_days: float = p(0.5, "mean days", "Added to `year_prior`", SIMULATED)
    lone_peak: float = p(
        5, "ratio", "The most that a yearly peak seen once is believed, over usual", SIMULATED)
    repeated_peak: float = p(
        2, "ratio", "The same, over that time in the year before or after", SIMULATED)
    week_step: float = p(
        30, "variances", "A week with this much of a step has half a say in the weekdays", SPLIT)
    most_lag: float = p(
        3, "ratio", "The most that a level is corrected by for lagging its trend", ASSUMED)
    # The mixture of sizes. Regrets and handicaps are in the log of a weight.
    tails: float = p(4, "degrees of freedom", "Of the loss", SPLIT)
    temper_days: float = p(0.3, "power", "Of a candidate's likelihood, that is its weight", SPLIT)
    temper_buckets: float = p(0.5, "power", "The same, where buckets are longer than a day", SPLIT)
    overlap: float = p(0.12, "power", "Of the lead, by which that falls", SPLIT)
    stacking: float = p(
        0.8, "share", "Of the way from the mixture to a candidate, at which it is charged", SPLIT)
    regret_days: float = p(200, "days", "Memory of the losses", SPLIT)
    regret_buckets: float = p(40, "buckets", "The same, where they are longer than a day", SPLIT)
    most_regret: float = p(12, "regret", "That a candidate can run up", SPLIT)
    memory_favour: float = p(0.1, "regret", "In favour of each longer memory", SPLIT)
    recent_weeks_handicap: float = p(0.5, "regret", "Of the shorter week", SPLIT)
    year_handicap: float = p(1.5, "regret", "Of a yearly season", SPLIT)
    coarse_year_handicap: float = p(
        1, "regret", "The same, where buckets are longer than a day", SPLIT)
    trend_handicap: float = p(0, "regret", "Of the trend", SPLIT)
    growth_handicap: float = p(
        0.8, "regret", "More, of those that take last year's growth to go on", SPLIT)
    coarse_favour: float = p(
        1, "regret", "As `memory_favour`, for tiny counts in buckets longer than a day", SPLIT)
    favour_fall: float = p(0.3, "regret", "By which that falls with the log of the count", SPLIT)
    lumps_favour: float = p(
        1, "regret", "More in favour of each longer memory, for each unit of dispersion", SIMULATED)
    most_lumps: float = p(2, "dispersion", "The most that counts for that", ASSUMED)
    trend_youth: float = p(60, "regret × days", "More against a trend, over the series' age", SPLIT)
    lately_days: float = p(8, "days", "Memory of the misses that scale the losses", SIMULATED)
    lately_room: float = p(3, "ratio", "Of the most for that scale, to those misses", SIMULATED)
    # The spread at each lead.
    first_noise: float = p(0.02, "log variance", "Of a slot or a day of one event, at first", SPLIT)
    calming: float = p(0.35, "power", "By which that falls with the count", SEARCHED)
    unseen: float = p(0.1, "log variance", "Of a weekday that has had no visit", ASSUMED)
    first_day_drift: float = p(2, "log variance", "Gained in a day, before any is over", ASSUMED)
    first_day_reach: float = p(2.5, "sd", "Counts of the first day are drawn in to this", SPLIT)
    spread_memory: float = p(35, "days", "Of a day's dispersion", SPLIT)
    slot_spread_memory: float = p(16, "days", "Of a slot's", SPLIT)
    scored_slots: float = p(12, "slots", "Of a day, that score each longer lead", ASSUMED)
    spread_youth: float = p(
        2.5, "power", "Of a day's age, that is its weight while a series is young", SPLIT)
    spread_prior: float = p(0.7, "precision", "Of the log of a first dispersion", SPLIT)
    least_day_share: float = p(
        0.3, "share", "Of a day's variance, that it is taken to be in learning", SIMULATED)
    spread_step: float = p(4, "ratio", "The most that a day changes it by", ASSUMED)
    most_spread: float = p(2.4, "variances", "That one count gives at most", SPLIT)
    wandering: float = p(
        0.2, "power", "Of the lead, by which a day's dispersion grows past those scored", SPLIT)
    lead_margin: float = p(1.25, "ratio", "Of a forecast's dispersion to that scored", SPLIT)
    handover_days: float = p(
        1.7, "days", "After which a forecast has the dispersion that normal has scored", SPLIT)
    departure_days: float = p(
        12, "days", "In which normal takes over half of the filters' departure", SPLIT)
    departure_buckets: float = p(8, "buckets", "The same, where they are a day or longer", SPLIT)
    far_departure: float = p(
        0.55, "share", "Of the last counts' squared departure, that widens forecasts ahead", SPLIT)
    away_chance: float = p(9, "variances", "Of a count, that are taken off that square", ASSUMED)
    away_memory: float = p(4, "buckets", "Of that square", SPLIT)
    spread_skew: float = p(
        1.5, "ratio", "By which `most_spread` grows with a count's relative variance", SPLIT)
    spread_offset: float = p(
        0.2, "variances", "What that cap takes from a normal count on average", DERIVED)
    first_lumps: float = p(1.5, "dispersion", "More, at first, for a day with no event", SPLIT)
    rougher_slots: float = p(
        3, "ratio", "Of a slot's first dispersion, to that of a day of as many events", SPLIT)
    quiet_day: float = p(
        0.5, "share", "Of the mean day, under which a day says less of the spread", SPLIT)
    # The calendar. Priors are log odds against an effect.
    like_days: float = p(13, "days", "The most that one kind of likeness goes by", ASSUMED)
    weekday_width: float = p(0.25, "log rate", "Weekdays this alike share their effects", SPLIT)
    calendar_noise: float = p(
        1.5, "ratio", "Of a like day's variance to that of a day's forecast", SPLIT)
    effect_slack: float = p(
        0.005, "relative variance", "Of a large effect, from one time to the next", ASSUMED)
    like_day_reach: float = p(
        3, "sd", "Like days are drawn in to this, about their median", SPLIT)
    calendar_prior: float = p(2.3, "nats", "Against an effect", SPLIT)
    near_holiday_prior: float = p(1, "nats", "The same, near a holiday", ASSUMED)
    unlike_day: float = p(
        0.6, "share", "Of a say, for an effect seen on an unlike weekday", SIMULATED)
    counterexample: float = p(1.5, "ratio", "Of the evidence of a like day without it", SIMULATED)
    plain_effect: float = p(
        5, "nats", "At which an effect explains its days to other kinds", ASSUMED)
    lone_day: float = p(4, "nats", "More against one that has been seen once", SIMULATED)
    most_calendar_evidence: float = p(12, "nats", "That like days can give", SIMULATED)
    calendar_pace: float = p(
        0.2, "power", "Of a kind's gain in likelihood, that is its credit", SPLIT)
    most_credit: float = p(3, "nats", "That a kind can earn", SPLIT)
    least_credit: float = p(10, "nats", "That it can lose", SIMULATED)
    other_weekend: float = p(
        0.75, "share",
        "Of Saturday and Sunday, under which two other days are the weekend", ASSUMED)
    same_holiday: float = p(0.01923, "years", "Within which unnamed holidays are one", ASSUMED)
    first_holiday: float = p(0.25, "log variance", "Of a holiday not seen before", ASSUMED)
    calendar_doubt: float = p(
        1.2, "ratio", "Of the doubt about a day, to the variance among the kinds' claims", SPLIT)
    effect_doubt: float = p(0.05, "share", "Of the square of its effect, that is added", SPLIT)
    # The shape of a day.
    sharp: float = p(9, "variances", "A feature this far out of the noise is not smoothed", ASSUMED)
    shape_weeks: float = p(4, "weeks", "The age at which a visit has half its weight", SPLIT)
    deciding_visits: float = p(
        6, "visits",
        "Whose median judges the rest; even, so alternate weeks do not flip it", ASSUMED)
    repeated_visits: float = p(1.5, "visits", "After which a slot may stand out", ASSUMED)
    few_visits: float = p(2.2, "visits", "Fewer cannot tell an odd one from the rule", SIMULATED)
    unlike: float = p(
        3, "ratio",
        "Of the noise that two kinds of day's difference counts as, to its square", SPLIT)
    most_unlike: float = p(27, "variances", "That one slot adds to that", ASSUMED)
    steepest: float = p(
        1.5, "share", "Of a slot's rate, by which it may slope across the slot", ASSUMED)
    echo_days: float = p(10, "days", "That the recent shapes go by", ASSUMED)
    fast_echo: float = p(
        0.3, "share",
        "Of a day's weight that the one before has, for the week as of yesterday", SPLIT)
    slow_echo: float = p(0.9, "share", "The same, for the week as of late", SPLIT)
    plain_echo: float = p(0.6, "share", "The same, for the last days alone", SPLIT)
    echo_reach: float = p(3, "sd", "Their slots are drawn in to this", SPLIT)
    echo_prior: float = p(1, "precision", "In favour of the week as it is", SPLIT)
    far_shape_days: float = p(
        3, "days", "The longer of the two leads at which shapes are scored", ASSUMED)
    temper_shapes: float = p(
        0.2, "power", "As `temper_days`, for a day, times the root of its slots", SPLIT)
    shape_stacking: float = p(1, "share", "As `stacking`", SPLIT)
    shape_regret_days: float = p(40, "days", "Memory of the losses", SPLIT)
    shape_handicap: float = p(1, "regret", "Of every shape but the week's", SPLIT)
    flatter: float = p(
        2, "ratio", "The most that the flatter shape differs from the week's", SIMULATED)
    shape_doubt: float = p(0.3, "share", "Of the doubt about a day, that its shape has", ASSUMED)
    quiet_hours: float = p(0.8, "power", "By which quiet hours are rougher", SPLIT)
    unrest_widening: float = p(
        1.2, "log", "For each unit by which a slot has been rougher than the rest", SPLIT)
    lowest_height: float = p(2.5, "log", "Below the mean, where that stops", ASSUMED)
    highest_height: float = p(1.5, "log", "Above it", ASSUMED)
    most_unrest: float = p(4, "sd", "That one slot counts for", ASSUMED)
    noise_memory: float = p(
        40, "days", "Of each slot's roughness, and of the trust in detail", SPLIT)
    detail_memory: float = p(20, "days", "Of how a slot is shared among its minutes", SEARCHED)
    detail_prior: float = p(10, "precision", "Of the belief that detail is worth nothing", ASSUMED)
    # Leaning on a pool.
    stranger: float = p(0.003, "odds", "That a series is of none of its pool's types", ASSUMED)
    temper_kin: float = p(1, "power", "Of a type's likelihood over days, for its weight", SPLIT)
    temper_kin_shapes: float = p(
        3, "power", "The same, for a day, times the root of its slots", SPLIT)
    quiet_share: float = p(
        0.1, "share", "Of the mean, that is added to a rate in its variance", ASSUMED)
    kin_days: float = p(14, "days", "Memory of a series' size over its type's", SPLIT)
    kin_buckets: float = p(5, "buckets", "The same, where they are longer than a day", SPLIT)
    loan_days: float = p(
        15, "days", "The age at which a pool's sizes have lost half their say", SPLIT)
    loan_buckets: float = p(12, "buckets", "The same, where they are longer than a day", SPLIT)
    shape_loan_days: float = p(3, "days", "The same, for its shapes", SPLIT)
    spread_loan_days: float = p(5, "days", "The same, for its spreads", SPLIT)
    lasting_loan: float = p(0.3, "share", "Of the say, that its sizes keep", SPLIT)
    most_loan: float = p(0.5, "share", "That they can earn", ASSUMED)
    most_lift: float = p(
        3, "ratio", "Of a type's level without outlying slots, to that with them", ASSUMED)
    most_misfit: float = p(
        0.15, "relative variance", "Of a shape about its type, past which it is a stranger", SPLIT)
    loan_doubt: float = p(
        2, "ratio", "Of the doubt about a loan, to what the members' differences leave", SPLIT)
    loan_prior: float = p(2, "precision", "Of that share, before the series' own days tell", SPLIT)
    year_loan: float = p(0.6, "share", "The least, while only the pool has seen a year", ASSUMED)
    kinds_apart: float = p(
        0.5, "ratio", "Of the noise that two kinds of day's difference counts as", SPLIT)
    pool_regrets: float = p(
        0.25, "share", "Of the pool's regrets, that are added to a member's", SPLIT)
    loan_reach: float = p(
        4, "sd", "A loan this far from a series' own forecast has half its say", SPLIT)
    vague_loan: float = p(
        0.4, "relative variance",
        "Of its level, at which a loan to a grown series has half its say", SPLIT)
    kin_patience: float = p(5, "ratio", "More memory, for each unit of a day's variance", SPLIT)
    least_course: float = p(
        0.02, "share", "Of its mean, that a type's days are taken as at least", ASSUMED)
    least_days: float = p(0.2, "days", "Added to those that a series' level is known from", ASSUMED)
    misfit_prior: float = p(
        5, "days or slots", "In favour of a series' being as near its type as most", ASSUMED)
    least_apart: float = p(1e-4, "relative variance", "Of members about their type", ASSUMED)
    lone_apart: float = p(0.02, "relative variance", "The same, where there is one member", ASSUMED)
    telling_days: float = p(
        7, "days", "At which a member's spreads and weights are known to 1 in the log", ASSUMED)
    # Jobs.
    burst: float = p(2, "ratio", "The least height of a burst, over normal", SIMULATED)
    job_slack: float = p(3600, "seconds", "By which a daily job may be early or late", ASSUMED)
    job_rest: float = p(3, "ratio", "The least of a job's period to its length", ASSUMED)
    job_runs: float = p(
        6, "periods",
        "Back, in which its bursts are looked for; twice as many for a daily one", ASSUMED)
    job_sightings: float = p(3, "bursts", "Before the latest, that a job needs", SIMULATED)
    job_reliability: float = p(
        0.7, "share", "Of its runs, that are taken to be seen as bursts", ASSUMED)
    job_evidence: float = p(4, "nats", "That a job needs, beside chance", SIMULATED)
    job_misses: float = p(3, "periods", "Without a run, after which it has stopped", ASSUMED)
    # Covariates.
    covariate_reach: float = p(
        4, "ratio", "A covariate counts for at most this many times its scale so far", ASSUMED)
    covariate_rescale: float = p(
        1.5, "ratio", "By which it must pass its scale to widen that", ASSUMED)
    covariate_pace: float = p(0.2, "share", "Of 'the last few values', that is the latest", ASSUMED)
    covariate_memory: float = p(5000, "buckets", "Of the effects", ASSUMED)
    covariate_miss: float = p(3, "log", "The most that one count misses by", ASSUMED)
    covariate_doubt: float = p(2, "log variance", "The most that they add", ASSUMED)
    # Priors of the departure. Variances are shares of 1 / (count + 1) + large_calm.
    large_calm: float = p(0.06, "log variance", "What even the largest counts vary by", SEARCHED)
    first_dispersion: float = p(0.23, "share", "Overdispersion", SPLIT)
    first_fast: float = p(0.23, "share", "Variance of the fast departure", SPLIT)
    first_slow: float = p(0.4, "share", "Variance of the slow departure", SEARCHED)
    first_fast_buckets: float = p(3.5, "buckets", "Life of the fast departure", SPLIT)
    first_slow_days: float = p(3, "days", "Life of the slow departure", SEARCHED)
    shortest_slow: float = p(20, "buckets", "The least for that life", ASSUMED)
    longest_slow: float = p(2000, "buckets", "The most", ASSUMED)
    variance_sd: float = p(2, "log", "Width of the prior of the faster two variances", SEARCHED)
    life_sd: float = p(0.5, "log", "Width of the prior of the rest", SPLIT)
    moment_memory: float = p(150, "pairs", "Of the moment at each scale", SPLIT)
    moment_clip: float = p(15, "variances", "The most that one pair counts for", SEARCHED)
    moment_floor: float = p(
        2, "standard errors", "Below zero, that a moment counts for at most", ASSUMED)
    moment_step: float = p(0.7, "share", "Of a Gauss-Newton step, that is taken", ASSUMED)
    refine_every: float = p(
        32, "buckets", "Between steps, once a series is that many times as old", ASSUMED)
    most_doubt: float = p(
        0.05, "log variance", "Of normal, at which its misses are no departure", ASSUMED)
    unseen_block: float = p(0.025, "days", "The longest blocks that such a day teaches", SPLIT)
    refit_sd: float = p(
        0.25, "log", "Width of a refit's prior about the moment estimates", SEARCHED)
    worst_refit: float = p(
        0.2, "miscalibration", "Beyond which normal is at fault, and refits did harm", SEARCHED)
    refit_pace: float = p(0.5, "share", "Of the way to a refit's result, that is taken", SEARCHED)
    # Outliers and shifts, in the filters.
    winsor: float = p(5, "sd", "Counts are drawn in to this", SIMULATED)
    leeway: float = p(14, "ratio", "More of it, for each unit of a series' roughness", SEARCHED)
    roughness_memory: float = p(100, "buckets", "Of that roughness", ASSUMED)
    most_ratio: float = p(
        30, "ratio", "The most that a count is taken as, over its forecast", ASSUMED)
    suspect: float = p(2.5, "sd", "A run of counts this far out may be a shift", SIMULATED)
    shift_run: float = p(3, "buckets", "In that run", SIMULATED)
    shift_evidence: float = p(50, "variances", "That its counts must add up to", SIMULATED)
    run_memory: float = p(
        0.5, "share", "Of a count's weight in the run, that the one before has", ASSUMED)
    run_ratio: float = p(
        5, "ratio", "A count this far from the rest of its run starts another", ASSUMED)
    shift_sd: float = p(3, "sd", "A slow departure this far out is a shift", SIMULATED)
    least_shift: float = p(0.1, "log", "And this much more", SIMULATED)
    shift_reach: float = p(
        1.5, "ratio",
        "Over the highest normal at which a rise was seen, up to which it holds", ASSUMED)
    shift_life: float = p(0.95, "share", "Of its age, in which half of a shift will pass", ASSUMED)
    shift_error: float = p(0.1, "share", "Of a shift's size, by which that is in doubt", ASSUMED)
    restart_variance: float = p(2, "log variance", "The most that a filter starts with", ASSUMED)
    handover: float = p(
        0.35, "share", "Of a first day's change in normal, that leaves the departure", SEARCHED)
    # The gamma and particle filters.
    discount_prior: float = p(0.3, "nats", "In favour of each higher discount", SEARCHED)
    relaxation: float = p(
        0.5, "share", "Of long-run precision, that discounting tends to", SEARCHED)
    least_shape: float = p(0.05, "shape", "That discounting tends to, at least", ASSUMED)
    volatility_memory: float = p(0.85, "share", "Of log volatility, that a bucket keeps", SEARCHED)
    volatility_sd: float = p(0.2, "log", "Of its innovation", SEARCHED)
    first_volatility: float = p(3, "ratio", "Of its first spread to that", ASSUMED)
    volatility_pace: float = p(
        0.012, "a bucket", "At which W follows the cloud's volatility", SEARCHED)
    lost: float = p(3, "log", "A cloud this far from the Laplace filter starts again", ASSUMED)
    particle_slope: float = p(
        0.003, "share", "Of W, that is the variance of a slope's step", ASSUMED)
    cycle_share: float = p(0.3, "share", "The same, for a cycle", ASSUMED)
    cycle_sd: float = p(0.3, "log", "Prior width of a cycle", ASSUMED)
    # The ensemble.
    vote_memory: float = p(0.97, "share", "Of a log score, that a bucket keeps", SEARCHED)
    temper: float = p(0.4, "power", "Of a filter's likelihood, that is its weight", SEARCHED)
    most_evidence: float = p(2.7, "nats", "That one count can give against a filter", SEARCHED)
    sparse_buckets: float = p(50, "buckets and events", "That halve the sparse prior", SPLIT)
    sparse_mean: float = p(0.3, "events", "The sparse prior's mean", SEARCHED)
    sparse_dispersion: float = p(30, "1 / size", "The sparse prior's dispersion", SPLIT)
    hedge_memory: float = p(
        0.97, "share", "As `vote_memory`, between the filters and normal alone", ASSUMED)
    hedge_temper: float = p(0.4, "power", "As `temper`, between those two", SPLIT)
    most_over_shown: float = p(
        1.3, "ratio",
        "The most for a forecast, over both normal and the third highest count", SIMULATED)
    # Calibration of the next bucket.
    centre_sd: float = p(0.12, "log", "Prior width of a correction to the mean", SEARCHED)
    width_sd: float = p(0.5, "log", "Prior width of a correction to the dispersion", SPLIT)
    first_narrowing: float = p(0.24, "log", "Off the next bucket's dispersion, at first", SPLIT)
    first_unrest: float = p(0.35, "log", "Widening for each sign of unrest, at first", SPLIT)
    bias_scale: float = p(
        0.33, "ratio", "Of the prior width of a constant correction to that of the others", ASSUMED)
    unrest_scale: float = p(2, "ratio", "The same, for the lasting signs of unrest", ASSUMED)
    most_term: float = p(
        2, "log", "That a departure counts for, and that the mean is moved by", ASSUMED)
    most_width_score: float = p(50, "sd", "That one count gives at most", ASSUMED)
    most_step: float = p(1.5, "log", "That one count moves either correction by", SPLIT)
    calibration_memory: float = p(1800, "buckets", "Of both regressions", SPLIT)
    fast_unrest_memory: float = p(2, "buckets", "Of the size of the last misses", ASSUMED)
    unrest_memory: float = p(30, "buckets", "Of the size of recent misses", SEARCHED)
    first_quiet: float = p(0.28, "power", "By which quiet hours are rougher, at first", SEARCHED)
    turn_scale: float = p(
        2, "ratio", "As `bias_scale`, for how other shapes would rise into the bucket", SPLIT)
    most_turn: float = p(0.2, "log", "That such a rise counts for", SPLIT)
    shock_chance: float = p(9, "variances", "Of a count, beyond which a miss is a shock", SPLIT)
    shock_memory: float = p(2, "buckets", "Of shocks", SPLIT)
    first_shock: float = p(0.7, "power", "Of a shock, by which it widens, at first", SPLIT)
    shock_floor: float = p(0.1, "share", "Of a shock, that the dispersion is at least", SPLIT)
    widest: float = p(
        3, "dispersion", "To which a calm forecast is widened at most, so its range has its mean",
        ASSUMED)
    shock_scale: float = p(0.5, "ratio", "As `bias_scale`, for a shock", ASSUMED)
    most_widening: float = p(14, "log", "That the next bucket's dispersion is moved by", ASSUMED)
    least_share: float = p(
        0.8, "share", "Of the variance, that it is taken to be in learning", SPLIT)
# fmt: on


CONSTANTS = declared(Tuned)
TUNED = as_record(CONSTANTS)
