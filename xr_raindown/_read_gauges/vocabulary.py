"""What the name of a column says that it holds, in the languages of the larger weather services."""

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME_ROLES = {
    "date": _set(
        "date dates datetime timestamp datum data fecha dato zeitstempel zeitpunkt yyyymmdd "
        "yyyymmddhh yyyymmddhhmm aaaammjj aaaammjjhh aaaammjjhhmn 日期 дата"
    ),
    "clock": _set("time times zeit uhrzeit tijd tid hhmm 时间 時間 время"),
    "year": _set("year yr yyyy jahr ano anno annee jaar 年 год"),
    "month": _set("month mon mo monat mes mese mois maand 月 месяц"),
    "day": _set("day dy dd tag dia giorno jour dag 日 день"),
    "day_of_year": _set("doy yday dayofyear"),
    "hour": _set("hour hr hh stunde hora ora heure uur 时 時 час"),
    "minute": _set("minute min mi mn minuto minuut 分"),
    "second": _set("second sec ss sekunde"),
}
START_WORDS = _set("start starting begin beginning from von beginn anfang debut inicio fran")
END_WORDS = _set("end ending ended to until bis ende fin fim till")
_BESIDE_TIME = _set(
    "utc gmt lst local standard of the and de da ob obs observation observed measurement reading "
    "valid mess medicao reference period interval"
)
_CALENDAR = _set(
    "week weekday dow season quarter wy woche wochentag saison semaine semana settimana seizoen"
).union(*_TIME_ROLES.values())
_STATION = _set(
    "station stations stn sta site gauge gage raingauge location region estacao estacion "
    "stazione poste posto pluviometro 站点 станция"
)
_NUMBER = _set("id no nr num number code codigo cod wmo abbr nummer")
_NAME = _set("name naam nom nome nombre usuel")
_JOINED_STATION = re.compile(r"(stations?|sta|stn|site|gauge)(id|nr|no|code|nummer|name)")
_POSITIONS = {
    "lat": _set("lat latitude latitud latitudine breite geobreite"),
    "lon": _set("lon long lng longitude longitud longitudine lange laenge geolaenge"),
    "elevation": _set("elevation elev altitude altitud alt alti height hohe hoehe stationshoehe"),
    "x": _set("x easting"),
    "y": _set("y northing"),
}
_BESIDE_POSITION = _set("station geo deg degrees decimal dd north east n e m km ft wgs vl")
_RAIN = re.compile(
    r"rain(fall|mm)?|precip\w*|prcp|prec|pcp|ppt|pr|rr|tp|hpcp|qpcp|\w*niederschlag\w*|"
    r"regen(menge|hohe|summe)?|neerslag\w*|chuva|lluvia|pluie|pioggia|nederbord\w*|nedbor|opad\w*|"
    r"осадки|\w*(雨量|降水|강수)\w*"
)
#: These qualify a value, and are never one.
_REMARKS = _set(
    "flag flags quality qc qn qualitat qualite qualita qualidade calidad kvalitet kwaliteit "
    "attributes completeness remarks comments"
)
#: These do so at the end of a name. Elsewhere they may be part of a station's.
_LAST_REMARKS = _set("status remark comment note notes eor ind indicator source coverage")
_NOT_AN_AMOUNT = _set(
    "period duration dauer duur type form probability count days hours max maximum highest hoogste"
)
_OTHER_QUANTITY = re.compile(
    r"temp|temperat\w+|t(max|min|avg|mean)|humid\w*|rh|wind|windspeed|pressure|evap\w*|pet|et|eto|"
    r"snow|snowfall|snwd|schnee\w*|sunshine|radiation|discharge|flow|runoff|level|stage|battery"
)
_CUMULATIVE = re.compile(r"cum|cumul\w+|accum\w*|acumulad\w|kumul\w+|running")
_VALUE = _set("value values wert valor valeur amount depth total mm in inches data")
_BRACKETS = re.compile(r"\(.*\)|\[.*\]")
_TOTAL = re.compile(
    r"(?i)\W*(grand |sub|annual |monthly )?(totals?|totale|totaal|sum|summe|suma|soma|gesamt|mean|"
    r"average|mittel|max|maximum|min|minimum|合计|合計|итого)\b"
)


def tidy(text: object) -> str:
    """Return text with single spaces, and with one form for each accent."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\ufeff", "").split())


def folded(text: object) -> str:
    """Return text in lower case with no accents or wide forms, for comparing names."""
    apart = unicodedata.normalize("NFKD", tidy(text))
    plain = "".join(letter for letter in apart if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", plain).casefold()


@lru_cache(maxsize=4096)
def words(name: str, *, brackets: bool = False) -> tuple[str, ...]:
    """Split a name into words, leaving out what stands in brackets unless it is asked for."""
    text = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", text if brackets else _BRACKETS.sub(" ", text)))


def time_role(name: str) -> str | None:
    """Return the part of a time stamp that a column is named for."""
    found = set(words(re.sub(r"(?i)(utc|gmt)\s*[+-][\d:]+", "", name)))
    if found == {"day", "of", "year"}:
        return "day_of_year"
    found -= _BESIDE_TIME | START_WORDS | END_WORDS
    if not found and set(words(name)) & (START_WORDS | END_WORDS):
        return "date"
    if found - frozenset().union(*_TIME_ROLES.values()):
        return None
    return next((role for role, names in _TIME_ROLES.items() if found & names), None)


def speaks_of_calendar(name: str) -> bool:
    """Whether a name, such as "Water year" or "Season", has a word for a part of the calendar."""
    return not _CALENDAR.isdisjoint(words(name))


def station_role(name: str) -> tuple[int, str] | None:
    """Return how surely a column labels stations, from 0 for surest, and "id" or "name"."""
    parts = words(name)
    if len(parts) == 1 and (joined := _JOINED_STATION.fullmatch(parts[0])):
        parts = joined.groups()
    found = set(parts) - {"de", "da", "of"}
    if len(parts) > 1 and parts[-2] == "station" and parts[-1] in _NUMBER | _NAME:
        found = set(parts[-2:])
    if not found or found - _STATION - _NUMBER - _NAME:
        return None
    if found & _NAME:
        return (3 if found & _STATION else 5), "name"
    if found <= {"region", "location"}:
        return 4, "name"
    if found & _STATION:
        return (0 if found & _NUMBER else 1), "id"
    return 2, "id"


def position_role(name: str) -> str | None:
    """Return the coordinate that a column is named for."""
    found = {word for word in words(name) if word != "84"} - _BESIDE_POSITION
    return next((role for role, names in _POSITIONS.items() if found and found <= names), None)


def names_rain(text: str) -> bool:
    """Whether a name or a sentence speaks of rain."""
    return any(_RAIN.fullmatch(word) for word in words(text, brackets=True))


def is_remark(name: str) -> bool:
    """Whether a column is named as a flag or a comment."""
    found = words(name)
    is_flag_of_column = bool(re.fullmatch(r"(?i)q_[a-z]+|qrr\d*", name))
    return is_flag_of_column or bool(_REMARKS & set(found) or _LAST_REMARKS & set(found[-1:]))


def is_other_quantity(name: str) -> bool:
    """Whether a column is named for something that is measured, and is no depth of rain."""
    if re.search(r"(?i)°|%|[(\[](hpa|mb|m/s|km/h|deg ?[cf]|h|min)[)\]]", folded(name)):
        return True
    if names_rain(name):
        return bool(set(words(re.sub(r"\d+[ _]?(hours|days)", "", name))) & _NOT_AN_AMOUNT)
    return any(_OTHER_QUANTITY.fullmatch(word) for word in words(name))


def is_cumulative(name: str) -> bool:
    """Whether a column's name suggests a running total."""
    return any(_CUMULATIVE.fullmatch(word) for word in words(name, brackets=True))


def is_plain_value(name: str) -> bool:
    """Whether a name, such as "Value", tells neither the quantity nor the station."""
    return all(word in _VALUE for word in words(name) if word.isascii()) and (
        not words(name) or any(word.isascii() for word in words(name))
    )


def is_period(name: str) -> bool:
    """Whether a column counts the days or hours over which each total was gathered."""
    text = " ".join(words(name))
    return bool(re.match(r"period over which|days of accumulation|ob (hour count|day cnt)", text))


def is_total(cell: str, *, alone: bool) -> bool:
    """Whether a cell starts with a word such as "Total", or has that word `alone`."""
    match = _TOTAL.match(cell)
    return match is not None and not (alone and any(map(str.isalpha, cell[match.end() :])))


def is_comment(cell: str) -> bool:
    """Whether a row's first cell starts a comment, unlike gauge #12 or a spreadsheet's #REF!."""
    return bool(re.match(r"#(?!\d+$|[A-Z/0]+[!?]$|N/A$|#{3,}$)", cell))
