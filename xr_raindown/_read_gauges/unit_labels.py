"""Find the unit of rain in a column's name, in a cell or in a title.

Only a short list of spellings counts. pint would read the "(NM)" of New Mexico as nanometres.
"""

import re

from xr_raindown._core.rain.units import DAY, HOUR, Unit, parse_rain_unit
from xr_raindown._read_gauges.vocabulary import folded, names_rain

_MM = r"mm|millimet(?:er|re)s?|milimetros|kg[ /]?m\^?-?2|l/m\^?2|毫米|мм"
_UNIT = (
    r"(?:(?P<tenths>0[.,]1|1/10|tenths?(?: of(?: an?)?)?) ?|"
    r"(?P<hundredths>0[.,]01|1/100|hundredths?(?: of(?: an?)?)?) ?)?"
    rf"(?:(?P<mm>{_MM})|(?P<cm>cm)|(?P<inch>inch(?:es)?|in))"
    r"(?:(?: ?/ ?| per | )(?P<count>\d+)? ?(?P<per>min|hour|hr|h|day|d|s)(?:\^?-1)?)?"
)
_ALONE = re.compile(rf"[(\[]? ?(?:in |en |em )?{_UNIT} ?[)\]]?")
_IN_BRACKETS = re.compile(rf"[(\[] ?(?:in |en |em )?{_UNIT} ?[)\]]")
_AT_END = re.compile(rf"(?:^|[ ,/]+(?:in )?){_UNIT}$")
_IN_SENTENCE = re.compile(rf"(?:\bin|\b(?:units?|einheit|unidade?|unite)\W*) {_UNIT}(?![\w/*])")
#: A factor that the unit itself did not take in, as in "rain (mm) x10".
_FACTOR = re.compile(r"tenth|hundredth|\dths|(?:\bx|[*/\u00d7]) ?10+\b(?! ?min)|\b0[.,]\d")
#: Words by which a column's name claims some unit of its own.
_OWN_UNIT = re.compile(r"[(\[].*(?:mm|\bin|\d|\"|tips?\b|points?\b|\bc?m\b)|\brate\b|intensi")
_SCALED = re.compile(
    r"(?:values?|data|amounts?|units?)\b.*\b(?:tenth|hundredth)|scal(?:e|ing)[ _]factor"
)
_SPAN = re.compile(r"(?<![\d.:])(\d+)[ -]?(min|h|d)(?:utes?|s|rs?|ours?|ays?)?\b")
_PERIODS = {"hour": "h", "hr": "h", "d": "day"}


def unit_of_cell(text: str) -> Unit | None:
    """Return the unit if the text is nothing else."""
    match = _ALONE.fullmatch(folded(text))
    return None if match is None else _unit(match)


def unit_of_name(name: str) -> Unit | None:
    """Return the unit that a column's name holds in brackets, or ends in."""
    text = folded(name).replace("_", " ")
    match = _IN_BRACKETS.search(text) or _AT_END.search(text)
    if match is None:
        return None
    rest = text.replace(match[0], " ")
    if _FACTOR.search(rest) or _IN_BRACKETS.search(rest):
        return None
    return _unit(match)


def hints_at_unit(name: str) -> bool:
    """Whether a column's name speaks of a unit or a factor, which a title's may not be."""
    text = folded(name).replace("_", " ")
    return bool(_OWN_UNIT.search(text) or _FACTOR.search(text))


def speaks_of_scaling(sentence: str) -> bool:
    """Whether a title says that values are scaled, and gives no unit that says how."""
    return bool(_SCALED.search(folded(sentence))) and not units_of_sentence(sentence)


def seconds_in_name(name: str) -> int:
    """Return the span in a name such as "rain last 24 hours", or 0."""
    match = _SPAN.search(folded(name).replace("_", " ")) if names_rain(name) else None
    return int(match[1]) * {"min": 60, "h": HOUR, "d": DAY}[match[2]] if match else 0


def without_unit(name: str) -> str:
    """Return a column's name less its unit."""
    if unit_of_name(name) is None:
        return name
    starts = [match.start() for match in re.finditer(r"[ _,/(\[\uff08]", name)]
    for start in starts:
        if unit_of_cell(name[start:].replace("_", " ").strip(" ,/")):
            return name[:start].strip(" _,") or name
    return name


def units_of_sentence(sentence: str) -> set[Unit]:
    """Return the units that a sentence gives for rain, or labels as the unit."""
    text = folded(sentence)
    if not (names_rain(sentence) or re.match(r"\W*(units?|einheit|unidade?|unite)\b", text)):
        return set()
    matches = [*_IN_BRACKETS.finditer(text), *_IN_SENTENCE.finditer(text)]
    units = {unit for match in matches if (unit := _unit(match))}
    for match in matches:
        text = text.replace(match[0], " ")
    # A limit such as "<0.05 mm" is no factor.
    return set() if _FACTOR.search(re.sub(r"< ?[\d.,]+", "", text)) else units


def _unit(match: re.Match[str]) -> Unit | None:
    mm = 1.0 if match["mm"] else 10.0 if match["cm"] else 25.4
    mm /= 10 if match["tenths"] else 100 if match["hundredths"] else 1
    if not match["per"]:
        return Unit(mm)
    per = _PERIODS.get(match["per"], match["per"])
    rate = parse_rain_unit(f"mm/{match['count'] or 1}{per}")
    return None if rate is None else Unit(mm, rate.period)
