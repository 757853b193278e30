"""The units that a heading may name."""

import math
import re
import unicodedata


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {unit: size for units, size in sizes.items() for unit in units.split()}


_LENGTHS = _spellings(
    {
        "m metre metres meter meters": 1.0,
        "km kilometre kilometres kilometer kilometers": 1000.0,
        "nmi nm n_mi n_miles nautical_miles": 1852.0,
        "mi": 1609.344,
        "ft feet": 0.3048,
        "yd yards": 0.9144,
    }
)
_AREAS = {"ha": 1e4} | {
    form.format(unit): size**2
    for unit, size in _LENGTHS.items()
    for form in ("{}2", "{}_2", "sq_{}", "sq{}", "square_{}")
}
_FAMILIES = [
    _LENGTHS,
    _AREAS,
    _spellings(
        {"kn kt kts knot knots": 1852.0, "kmh km_h kph km_per_h": 1000.0, "ms m_s mps m_per_s": 3600.0, "mph": 1609.344}
    ),
    _spellings({"s sec secs seconds": 1.0, "min mins minutes": 60.0, "h hr hours": 3600.0, "ms": 0.001}),
    _spellings({"deg degree degrees": 1.0, "rad radians": 180 / math.pi}),
]
_MAY_END_A_WORD = ("km", "nmi", "km2", "nmi2", "kmh", "mph")  # no real word does, so "distkm" names a unit
_SCALE = re.compile(r"x?(10+|10\d|000|1e\d)s?|hundreds|thousands?|millions?")


def family_of(unit: str) -> dict[str, float]:
    """All units of the same quantity as this one, with their sizes; empty if the unit is not known."""
    return next((family for family in _FAMILIES if unit in family), {})


def split(name: str) -> tuple[str, str]:
    """A snake-case name's stem and the unit in which it ends, which may be empty."""
    words = name.split("_")
    for at in range(1, len(words)):
        if family_of(unit := "_".join(words[at:])):
            return "_".join(words[:at]), unit
    return name, ""


def in_percent(text: str) -> bool:
    """Whether a heading says that its values are in per cent."""
    return bool(re.search(r"[%％]|pct(?![a-z])|per[ _]?cent", text.casefold()))


def is_multiple(text: str) -> bool:
    """Whether a heading counts in thousands or the like."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())
    return any(map(_SCALE.fullmatch, words))


def is_unit(text: str) -> bool:
    """Whether a cell holds only a known unit."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).replace("°", " deg ").casefold())
    return bool(family_of("_".join(words).removeprefix("in_")))


def stated_size(text: str, family: dict[str, float], otherwise: float) -> float:
    """The size of the unit that a heading names, or else ``otherwise``. An unclear unit raises a ``ValueError``."""
    text = unicodedata.normalize("NFKC", text).replace("°", " deg ")
    found = _sizes_named(text, family) or _sizes_named(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text), family)
    if family is _AREAS and not found:
        found = {size**2 for size in _sizes_named(text, _LENGTHS)}  # "Area (nmi)" can mean nothing else
    words = re.findall(r"[^\W_]+", text.casefold())
    if found and is_multiple(text):
        raise ValueError("this is a multiple of a unit; convert the values to a plain unit")
    if len(found) > 1:
        raise ValueError("this names more than one unit; leave only the right one")
    miles = [family[unit] for unit in ("nmi", "mi", "nmi2", "mi2") if unit in family]
    settled = found or any(math.isclose(otherwise, size) for size in miles)
    if miles and not settled and {"mile", "miles", "miles2"} & set(words):
        raise ValueError("miles may be nautical or statute; say which with nmi or mi")
    return found.pop() if found else otherwise


def _sizes_named(text: str, family: dict[str, float]) -> set[float]:
    words = "_".join(re.findall(r"[^\W_]+", text.casefold()))
    found = set()
    for unit in sorted(family, key=len, reverse=True):
        # One letter is a unit only at the end or in brackets: the H in "H dist" does not mean hours.
        anywhere = len(unit) > 1 or re.search(rf"[(\[]{unit}[)\]]", text.casefold())
        pattern = ("" if unit in _MAY_END_A_WORD else "(?<![^_])") + unit + ("(?![^_])" if anywhere else "$")
        words, count = re.subn(pattern, "?", words)
        if count:
            found.add(family[unit])
    return found
