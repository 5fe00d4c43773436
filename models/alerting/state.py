"""What the detector remembers of a series. It has no idea of normal, only of distances from it."""

import numpy as np

SUDDEN, BRIEF, SLOW, SILENCE = range(4)
GAUGES, LEARNED = 4, 3  # Silence needs no history to be judged.
RING = 16
BINS = 32

_RECENT = np.dtype(
    [
        ("first", "<i8"),  # The number of its first bucket.
        ("distance", "<f4"),
        ("excess", "<f4"),  # Its counts over normal.
    ]
)
_INCIDENT = np.dtype(
    [
        ("first", "<i8"),
        ("excess", "<f8"),
        ("side", "<i8"),  # 1 up, −1 down, 0 if there is none.
        ("age", "<f8"),
        ("depth", "<f8"),  # The mean score of its buckets,
        ("peak", "<f8"),  # and the furthest lately.
        ("against", "<f8"),  # Buckets in a row that were alarming the other way.
        ("calm", "<f8"),  # Evidence that it is over.
        ("plain", "?"),
        ("announced", "?"),
        ("accepted", "?"),  # It lasted, and was resolved as the new normal.
    ],
    align=True,
)
SERIES = np.dtype(
    [
        ("seen", "<i8"),
        ("blocks_seen", "<i8"),
        ("buckets", _RECENT, RING),  # Latest first.
        ("blocks", _RECENT, RING),
        (
            "block",
            [("first", "<i8"), *((n, "<f8") for n in ("size", "count", "normal", "low", "high"))],
        ),
        ("zeros", [("first", "<i8"), *((n, "<f8") for n in ("normal", "pending", "clear"))]),
        ("latest", "<f8"),  # The last bucket's own score.
        ("scores", "<f8", GAUGES),
        ("histograms", "<f4", (LEARNED, 2, BINS)),  # Of each gauge's readings: down, and up.
        ("near", "<f8", LEARNED),  # Where readings start to count as near misses.
        ("peaks", "<f8", LEARNED),  # The furthest of a near miss that is going on.
        ("limits", "<f8", (LEARNED, 2, 2)),  # For each side: to fire, and to be plain.
        ("debt", "<f8"),  # Doubtful alerts that the budget has not yet paid for.
        ("dismissed", "<f8", 2),  # Down and up: the largest size that was not worth a page.
        ("incident", _INCIDENT),
    ],
    align=True,
)
RULES = np.dtype(
    [
        (name, "<f8")
        for name in (
            "budget",  # Buckets for each false alert,
            "usual_budget",  # and the same by default.
            "block",  # Buckets in one block of the slow gauge,
            "blocks",  # and blocks in its median.
            "memory",
            "calm",  # Buckets that end an incident.
            "longest",  # After which a change is the new normal.
            "longest_silence",
            "ignored_side",
            "min_change",
            "min_ratio",
        )
    ]
)
"""A policy in the kernels' units."""
