"""What people call their columns. Within a list, an earlier name is preferred."""

# ruff: noqa: SIM905

import re
import unicodedata

TIME = """timestamp datetime date_time ds time_stamp ts event_time date time start start_time
    interval_start period_start started_at started arrival_time arrived_at arrival call_time
    call_start call_date created_at created interval bucket period when day week month quarter year
    t datum zeitstempel zeitpunkt zeit uhrzeit fecha hora data heure horodatage tijd""".split()
COUNT = "count counts y value values n cnt anzahl wert valeur valor aantal".split()
SERIES = "series series_name series_id unique_id serie reihe".split()
GROUP = """queue queue_name skill metric metric_name name key item item_id sku product product_id
    part store store_id service category channel group site location region station sensor host
    label variable symbol ticker id""".split()
EXPOSURE = ["exposure"]

COUNTED = frozenset(
    """count counts calls offered arrivals contacts volume orders requests events hits views visits
    visitors sales sold demand units quantity qty cases tickets passengers rides trips rentals
    errors total num""".split()
)
"""Words that mark a column as something counted."""
NEVER_COUNTED = frozenset(
    """id uuid duration wait hold talk handle handling aht asa seconds secs sec ms minutes mins
    latency price dauer avg average""".split()
)
ABOUT_A_CALL = NEVER_COUNTED | frozenset(
    "agent caller customer phone ani priority status code amount zip waiting".split()
)
"""Words that suggest a row for each call. Some, such as phone, can also name a series."""
BOOKKEEPING = frozenset(
    """index idx row no nr unnamed_0 year month week day hour hr minute second weekday dow
    day_of_week quarter""".split()
)

NULL = "(null)"
_MISSING = frozenset(["", "-", "--", "\u2013", "—", "na", "n/a", "#n/a", "<na>", "nan", "null"])
_MISSING |= {"none", ".", "\\n", "#nv", "n.a.", NULL}
_TOTAL = re.compile(r"(grand |sub-?)?totals?\b|sum\b|summe\b|gesamt|totaal|totale|average\b", re.I)


def plain(name: str) -> str:
    """A column's name in the spelling of the lists above, without a unit in brackets."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?<=.)\s*[(\[][^()\[\]]*[)\]]\s*$", "", name[:200])
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def has_word(key: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(key.split("_"))


def is_missing(cell: str) -> bool:
    return len(cell) < 7 and cell.lower() in _MISSING


def is_total(cell: str) -> bool:
    return _TOTAL.match(cell) is not None
