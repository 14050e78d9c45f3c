"""What a column's heading says about its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Quantity = Literal["power", "energy", "irradiance", "irradiation", "price", "voltage", "other"]
Kind = Literal["power", "import", "export", "net", "irradiance", "price", "voltage"]


@dataclass(frozen=True)
class Unit:
    """`scale` converts to kW, kWh, W/m², Wh/m² or a price per kWh; kV become volts."""

    quantity: Quantity
    scale: float = 1.0

    @property
    def is_amount(self) -> bool:
        return self.quantity in ("energy", "irradiation")


OTHER, VOLTAGE = Unit("other"), Unit("voltage")
_TO_KILO = {"": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3, "g": 1e6}
_WATT = re.compile(r"\b(?:(k|m|g|kilo|mega) ?)?w(?:atts?)?( ?h(?:rs?|ours?)?)?\b")
_CENTS = r"p|c|ct|cts|cents?|pence|¢|öre|øre|rp|gr|gbp ?x|eurocents?"
_MONEY = rf"{_CENTS}|eur|euros?|usd|aud|nzd|cad|gbp|chf|pln|sek|nok|dkk|czk|[$€£]"
_PRICE = r"\w*prices?|rrp|lmp|\w*preis|\w*prijs|\w*pris|prix|precio|prezzo|preço|cena|hinta"
# Where a capital begins a word. In `PeakW` it could as well end a unit.
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=[km])W)|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})")
_NOT_A_SERIES = (
    r"[km]?va(rh?|h)?|[km]?wp|pu|hz|soc|percent|deg|degrees?|ohm|voltage|volts?|amps?|temperature"
    r"|capacity|postcode|zip|latitude|longitude|co2|[km]?gco2\w*|%|°"
)


@lru_cache(1 << 16)
def words(text: str) -> str:
    """Lower case, with words and signs apart: `Price_EUR/MWh` is `price eur / mwh`."""
    text = unicodedata.normalize("NFKC", text).lower()
    return " ".join(re.findall(r"[^\W_]+|[/$€£¢%°]", text))


def says(text: str, pattern: str) -> bool:
    """Whether whole words match, be they written apart or as in `EpexPrice`."""
    return any(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", form) for form in _forms(text))


@lru_cache(1 << 16)
def _forms(text: str) -> frozenset[str]:
    return frozenset((words(text), words(_HUMP.sub(" ", text))))


def is_price(heading: str) -> bool:
    return says(heading, _PRICE)


def unit_in(heading: str) -> Unit | None:
    """What stands in brackets counts first."""
    for part in reversed(re.findall(r"[\[(]([^\[\]()]*)[\])]", heading)):
        # In `Energy Wh (A)` and `Power (A)` the letter is a phase.
        if says(part, "v|a|m / s") and len(part) <= 3 and not _is_phase(heading, part):
            return OTHER
        if unit := _unit(part, is_price(heading)):
            return OTHER if says(heading, "capacity") else unit
    priced = is_price(heading)
    return _unit(heading, priced) or _unit(_HUMP.sub(" ", heading), priced)


def _is_phase(heading: str, part: str) -> bool:
    powered = _WATT.search(words(heading)) or says(heading, "power|energy")
    return part.upper() == "A" and bool(powered) and not says(heading, "current")


def voltage_unit_in(heading: str) -> Unit | None:
    """For a file of voltages, in which every other unit is `OTHER`."""
    if says(heading, "angle|deg|degrees?|°|%|percent|thd|unbalance"):
        return OTHER
    if says(heading, "kv"):
        return Unit("voltage", 1000)
    if says(heading, r"[vu](rms)?(l?[123abc]n?)?|volts?|voltages?|spannung|pu|p u"):
        return VOLTAGE
    return OTHER if unit_in(heading) or says(heading, "current|frequency") else None


def _unit(text: str, priced: bool) -> Unit | None:
    plain = words(text)
    if re.search(rf"(?<!\S)(?:{_NOT_A_SERIES})(?!\S)", plain):
        return OTHER
    if not (found := list(_WATT.finditer(plain))):
        return None
    watt = found[-1]
    scale, hours = _TO_KILO[watt[1] or ""], bool(watt[2])
    before, after = plain[: watt.start()], plain[watt.end() :]
    # In the wrong code page, the square is any other sign.
    if re.match(r" (/ |per )?(m ?2|sqm)| / m(?![a-z])", after):
        return Unit("irradiation" if hours else "irradiance", 1000 * scale)
    money = re.search(rf"(?<!\S)({_MONEY}) (/ |per )?$", before)
    # A lone `p` or `c` is more often power or a phase than a coin.
    coined = money and (money[2] or money[1] not in ("p", "c"))
    if hours and (priced or coined or re.fullmatch("/ |per ", before)):
        return Unit("price", (0.01 if money and says(money[1], _CENTS) else 1) / scale)
    if priced or coined or re.search(r"(?<!\S)(kg|g|t) (/|per) $", before):
        return OTHER
    # Smart plugs count in milliwatts. In any other letter case it is mega.
    is_milli = re.search(r"(?<![^\W_])mWh?(?![^\W_])", text)
    return Unit("energy" if hours else "power", 1e-6 if is_milli and watt[1] == "m" else scale)
