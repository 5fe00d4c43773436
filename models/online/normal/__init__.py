"""The first stage: the count that a bucket would have, were nothing unusual going on.

    normal = exposure × covariates × size of the day × shape of the day × detail

A series keeps a record of its days and slots, and normal is worked out from that at each day's end.
The size and the shape are each a mixture of candidates, weighted by their losses on days that they
had not seen. With buckets longer than a day, read "bucket" for "day".

    record, visits        what came on each day and in each slot
    outliers              how far each day is believed
    levels × seasons      the candidates for a day's size, which `sizes` mixes
    weekdays              the weekly seasons
    calendar, dates       what like days and holidays do to that size
    week, shapes          the candidates for a day's shape, and their mixture
    detail, jobs          what is finer than a slot, or keeps another clock than the week's
    kinship, loans        which of its pool's types a series is like, and what it borrows from them
    mixture               weights and spreads from losses, for any candidates
"""
