"""The first stage: the count that a bucket would have, were nothing unusual going on.

    normal = exposure × covariates × level × year × calendar × week × detail

Counts are added up by slot as they come, and learned from once their day is over. Only then can
an odd hour be told from an odd day.
"""
