"""Sums of series, and one page for the incidents that have one cause. No I/O, and no models.

Every engine reports its members' closed buckets and their alerts (`mail`) to one home engine. There
a `family` gathers each bucket, adds it up (`members`), and once the sums have been judged decides
which incidents are pages (`triage`).
"""
