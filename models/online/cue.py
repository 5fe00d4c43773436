"""What passes between the stages of a bank: normal, the filters, the ensemble.

Each stage runs over a list of cues in order. A cue asks for one forecast of one row and, if it is
`observed`, then for an update with its count.
"""

import numpy as np

ORIGIN = np.dtype(
    [
        ("level", "<f8"),  # The log of the slow level,
        ("trend", "<f8"),  # and its growth in a bucket.
        ("slow", "<f8"),  # The Laplace filter's two departures.
        ("fast", "<f8"),
        ("shift", "<f8"),  # A jump that has not yet passed,
        ("shift_age", "<f8"),  # and the buckets since it came.
    ]
)
"""All that was known at a row's last count that says how later ones will depart from normal."""

CUE = np.dtype(
    [
        # From the caller.
        ("row", "<i8"),
        ("index", "<i8"),
        ("local_s", "<i8"),
        ("holiday", "<i8"),
        ("exposure", "<f8"),
        ("count", "<f8"),
        ("observed", "?"),
        # From normal, which has not seen the count.
        ("first", "?"),  # The row has had no count yet.
        ("closed", "?"),  # This time of the week has come round, and never had a count.
        ("known", "?"),  # Something like this bucket has been seen.
        ("bursty", "?"),  # Bursts recur at about this time.
        ("gap", "<f8"),  # Buckets since the row's last count: 1 if none is missing.
        ("normal", "<f8"),  # The mean count, were nothing unusual going on.
        ("low", "<f8"),  # The least and the most that it may be, where a job
        ("high", "<f8"),  # keeps no exact time or the week is young.
        ("height", "<f8"),  # The log of normal over the day's mean.
        ("unrest", "<f8"),  # How much rougher than the rest this time of day is.
        ("offset_variance", "<f8"),  # Of the log of normal,
        ("drift", "<f8"),  # and what one bucket ahead adds to that.
        ("origin", ORIGIN),
        # From the Laplace filter. Each filter tracks the log rate less the offset.
        ("offset", "<f8"),  # The log of normal, with any shift.
        ("anchor", "<f8"),  # The slow departure, to which the other filters return.
        ("departure", "<f8"),  # The slow and the fast one together,
        ("departure_variance", "<f8"),  # and their variance.
        ("spread", "<f8"),  # The variance about the anchor, in the long run.
        ("kept", "<f8"),  # The share of a departure from the anchor that the missing buckets keep,
        ("lost", "<f8"),  # and the variance that they add.
        ("dispersion", "<f8"),
        ("step_variance", "<f8"),  # Of one bucket's move.
        ("alpha", "<f8"),  # What one bucket keeps of the fast departure,
        ("slow_alpha", "<f8"),  # and of the slow one.
        ("slow_variance", "<f8"),  # In the long run.
        ("fast_variance", "<f8"),  # At this bucket.
        ("usual_variance", "<f8"),  # Of the departure, when nothing unusual is going on.
        # Once the count has been seen. For updates only.
        ("winsorised", "<f8"),
        ("revision", "<f8"),  # What normal took over from the departure.
        ("relearned", "?"),  # Normal changed so much that the departure means nothing now.
        ("restart", "?"),  # The filters start again from
        ("level", "<f8"),  # the Laplace filter's departure
        ("variance", "<f8"),  # and its variance.
    ],
    align=True,
)
PREDICTIVE = np.dtype([("mean", "<f8"), ("dispersion", "<f8")])
"""A negative binomial whose variance is mean + dispersion × mean²."""
