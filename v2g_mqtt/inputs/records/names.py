"""What a column's name says, in whichever language and however its words are joined."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from v2g_mqtt.inputs.table import words

Terms = frozenset[str]
Side = Literal["start", "end"]

# Each term, and the words for it in English, German and French, and a few in other languages.
_GLOSSARY = {
    "start": "start starts started starting begin beginning from beginn anfang anfangs von debut"
    " demarrage",
    "end": "end ends ended ending stop stopped finish finished to till until ende bis beendet fin",
    "arrival": "arrival arrive arrived plugin pluggedin ankunft eingesteckt arrivee",
    "connection": "connect connected connection connexion",
    "departure": "depart departed departure plugout pluggedout unplug unplugged disconnect"
    " disconnected disconnection abfahrt ausgesteckt deconnexion",
    "created": "created erstellt",
    "time": "time stamp ts dt mtu unix unixseconds epoch zeit uhrzeit zeitpunkt zeitstempel"
    " horodatage horodate",
    "date": "date datum",
    "year": "year jahr annee",
    "month": "month monat mois",
    "day": "day days weekday tag jour",
    "hour": "hour hours hr hrs stunde stunden heure heures hora ora",
    "minute": "minute minutes min mins minuten",
    "period": "period interval periode intervall",
    "clock": "utc gmt local lokal locale",
    "duration": "duration stay dwell dauer standzeit duree",
    "parking": "park parked parking",
    "span": "h s sec secs seconds hhmm hhmmss",
    "energy": "energy wh kwh mwh volume consumption energie verbrauch consommation",
    "meter": "meter reading register zahler zaehler zahlerstand zaehlerstand compteur index",
    "value": "value amount usage wert menge valeur",
    "power": "power w kw leistung puissance",
    "peak": "max maximum peak pmax rated rating nominal maximale nenn",
    "total": "total el delivered consumed provided supplied used added gesamt totale delivree",
    "charge": "charge charged charger charging lade ladung geladen geladene recharge",
    "session": "session transaction delivery valid vorgang transaktion",
    "": "at in of de du la",
}
_TERMS = {word: term for term, names in _GLOSSARY.items() for word in names.split()}
_LONGEST_WORD = max(map(len, _TERMS))


@lru_cache(maxsize=4096)
def terms(name: str) -> Terms:
    """`Ladebeginn` is charge and start. A word that is not known stays, after a question mark.

    What brackets add, such as a unit or a zone, is left out. Of the ways to split the name, the
    one with the fewest unknown words wins, and then the one with the fewest words.
    """
    parts = plain_words(re.sub(r"[(\[].*|\b[dDlL]['\u2019]", "", name[:200])).split()
    text, part_ends = "", {}
    for part in parts:
        part_ends[len(text)] = len(text) + len(part)
        text += part
    best: dict[int, tuple[int, int, tuple[str, ...]]] = {0: (0, 0, ())}
    for at in filter(best.__contains__, range(len(text))):
        unknown, count, found = best[at]
        ends = range(at + 1, min(at + _LONGEST_WORD, len(text)) + 1)
        steps = [(end, 0, _TERMS[text[at:end]]) for end in ends if text[at:end] in _TERMS]
        if at in part_ends:
            steps.append((part_ends[at], 1, f"?{text[at : part_ends[at]]}"))
        for end, cost, term in steps:
            split = (unknown + cost, count + 1, (*found, term))
            best[end] = min(best.get(end, split), split)
    return frozenset(filter(None, best[len(text)][2]))


def plain_words(name: str) -> str:
    """`duréeTotale_2` is `duree totale 2`."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return words(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", "".join(letters)))


def side(said: Terms) -> Side | None:
    """Which end of a stay or an interval a name speaks of."""
    if "start" in said:
        return "start"
    if said & {"end", "departure"}:
        return "end"
    return "start" if said & {"arrival", "connection"} else None


def unknown_words(said: Terms) -> Terms:
    return frozenset(term for term in said if term.startswith("?"))
