"""One adjustment, from its fields and back to them."""

import hashlib
import re
import unicodedata

import msgspec

from countcast.streamer.clock.interval import WEEK_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_COUNT, MAX_GLOB_CHARS, MAX_REASON_CHARS
from countcast.streamer.engine.commands.exclusions import Adjustment, Effect
from countcast.streamer.events.times import to_iso
from countcast.streamer.files.sheet import shown

_CURE = "write +30%, -10%, =1200, closed or ignore, or leave it empty to have it learned"
_MOST_PER_CENT = 100_000
_LONGEST_TOTAL_WEEKS = 64
# A spreadsheet drops the plus of +30%, and needs an apostrophe to keep =1200 as text.
_SCALE = re.compile(r"'?([+-]?)([\d.,']+)%")
_TOTAL = re.compile(r"'?=([\d.,']+)")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,'])\d{3})(?:\1\d{3})*")


def adjustment(
    match: str, start_s: float, end_s: float, naive: bool, name: str, effect: str
) -> Adjustment:
    """Its id leaves out the effect, so the same row with another takes its place."""
    found = read_effect(effect)
    if not match:
        raise UserError("match is empty; give a series' name or a glob, or * for every series")
    for key, text, most in (("match", match, MAX_GLOB_CHARS), ("name", name, MAX_REASON_CHARS)):
        if len(text) > most:
            raise UserError(f"{key} has {len(text):,} characters; the limit is {most:,}")
    if end_s <= start_s:
        raise UserError("end is not after start; for one whole day, give its date as both")
    if found.kind == "learned" and not name:
        raise UserError("it has no effect, and no name to learn one by; give either")
    if found.kind == "total" and end_s - start_s > _LONGEST_TOTAL_WEEKS * WEEK_S:
        raise UserError(f"a total can cover {_LONGEST_TOTAL_WEEKS} weeks; split it into years")
    span = float(start_s), float(end_s), naive
    identity = msgspec.msgpack.encode((match, *span, name.casefold()))
    id = hashlib.blake2b(identity, digest_size=8).hexdigest()
    return Adjustment(id, match, *span, name, effect=found)


def read_effect(text: str) -> Effect:
    word = unicodedata.normalize("NFKC", text[:100]).casefold()
    word = re.sub("[\u2010-\u2015\u2212]", "-", re.sub(r"\s", "", word))
    if word in ("", "learn", "learned"):
        return Effect("learned")
    if word in ("closed", "ignore"):
        return Effect("closed" if word == "closed" else "ignore")
    if (found := _SCALE.fullmatch(word)) and (size := _number(found[2])) is not None:
        change = -size if found[1] == "-" else size
        if not -100 <= change <= _MOST_PER_CENT:
            raise UserError(
                f"effect is {shown(text)}; a change runs from -100% to +{_MOST_PER_CENT:,}%"
            )
        return Effect("scale", change + 0.0) if change > -100 else Effect("closed")
    if (found := _TOTAL.fullmatch(word)) and (size := _number(found[1])) is not None:
        if size > MAX_COUNT:
            raise UserError(f"effect is {shown(text)}; a total is at most {MAX_COUNT:,.0f}")
        return Effect("total", size) if size else Effect("closed")
    if _number(word.lstrip("+-")) is not None:
        raise UserError(
            f"effect is {shown(text)}, which could be a change or a total; {_CURE}. "
            "In a spreadsheet, type an apostrophe before the ="
        )
    raise UserError(f"effect is {shown(text)}; {_CURE}")


def _number(text: str) -> float | None:
    """Three digits after a mark are thousands, and any other number of them is a fraction."""
    if _GROUPED.fullmatch(text):
        return float(re.sub(r"\D", "", text))
    return float(text.replace(",", ".")) if re.fullmatch(r"\d*[.,]?\d+", text) else None


def as_document(held: Adjustment) -> dict[str, str]:
    return {
        "id": held.id,
        "match": held.match,
        "start": to_iso(held.start_s, held.naive),
        "end": to_iso(held.end_s, held.naive),
        "name": held.reason,
        "effect": str(held.effect),
    }
