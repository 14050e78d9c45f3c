"""What a column's heading says about its unit and its meaning."""

import re
import unicodedata
from dataclasses import dataclass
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
# The words by which a heading says what its series is, for `says`.
LOAD, PV = "load|consumption|demand", "pv|solar|generation"
BUY, SELL = "buy|buying|import", "sell|selling|export|feed in"
_TO_KILO = {"": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3, "g": 1e6}
_WATT = re.compile(r"\b(?:(k|m|g|kilo|mega) ?)?w(?:atts?)?( ?h(?:rs?|ours?)?)?\b")
_CENTS = r"p|c|ct|cts|cents?|pence|¢|öre|øre|rp|gr|gbp ?x|eurocents?"
_MONEY = rf"{_CENTS}|eur|euros?|usd|aud|nzd|cad|gbp|chf|pln|sek|nok|dkk|czk|[$€£]"
_PRICE = r"price|prices|rrp|lmp|\w*preis|\w*prijs|prix|precio|prezzo"
_NOT_A_SERIES = (
    r"[km]?va(rh?|h)?|[km]?wp|pu|hz|soc|percent|deg|degrees?|ohm|voltage|volts?|amps?|temperature"
    r"|capacity|postcode|zip|latitude|longitude|co2|[km]?gco2\w*|%|°"
)


def words(text: str) -> str:
    """Lower case, with words and signs apart: `Price_EUR/MWh` is `price eur / mwh`."""
    text = unicodedata.normalize("NFKC", text).lower()
    return " ".join(re.findall(r"[^\W_]+|[/$€£¢%°]", text))


def says(text: str, pattern: str) -> bool:
    return re.search(rf"(?<!\S)(?:{pattern})(?!\S)", words(text)) is not None


def is_price(heading: str) -> bool:
    return says(heading, _PRICE)


def unit_in(heading: str) -> Unit | None:
    """What stands in brackets counts first."""
    for part in reversed(re.findall(r"[\[(]([^\[\]()]*)[\])]", heading)):
        if says(part, "v|a|m / s") and len(part) <= 3:
            return OTHER
        if unit := _unit(part, is_price(heading)):
            return OTHER if says(heading, "capacity") else unit
    return _unit(heading, is_price(heading))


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
    if says(plain, _NOT_A_SERIES):
        return OTHER
    if not (found := list(_WATT.finditer(plain))):
        return None
    watt = found[-1]
    scale, hours = _TO_KILO[watt[1] or ""], bool(watt[2])
    before, after = plain[: watt.start()], plain[watt.end() :]
    if re.match(r" (/ |per )?(m ?2|sqm)", after):
        return Unit("irradiation" if hours else "irradiance", 1000 * scale)
    money = re.search(rf"(?<!\S)({_MONEY}) (/ |per )?$", before)
    # A lone `p` or `c` is more often power or a phase than a coin.
    coined = money and (money[2] or money[1] not in ("p", "c"))
    if hours and (priced or coined or re.fullmatch("/ |per ", before)):
        return Unit("price", (0.01 if money and says(money[1], _CENTS) else 1) / scale)
    if priced or coined or re.search(r"(?<!\S)(kg|g|t) (/|per) $", before):
        return OTHER
    return Unit("energy" if hours else "power", scale)


def kind_of(name: str, unit: Unit) -> Kind:
    """Flows through the meter are told apart from load and PV, which they are not."""
    if unit.quantity == "price":
        return "price"
    if unit.quantity == "voltage":
        return "voltage"
    if unit.quantity in ("irradiance", "irradiation"):
        return "irradiance"
    if says(name, r"export(s|ed)?|feed ?in|to grid|inject\w+|\w*einspeisung|teruglevering"):
        return "export"
    if says(name, r"import(s|ed)?|from grid|afname|\w*bezug|offtake|soutirage"):
        return "import"
    return "net" if says(name, "net|grid") else "power"
