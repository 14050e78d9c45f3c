"""What a heading says that its series is, in the languages that meters commonly speak."""

import re
from typing import Literal

from feederflex_inputs.series.units import Kind, Unit, is_price, says

Role = Literal["load", "pv", "device", "other"]
Hint = Literal["power", "irradiance", "price", "other"]

# GC and GG are general consumption and gross generation in Australian meter data.
LOAD = (
    r"loads?|consumption|consumed|demand|use|usage|gc|(haus|strom|gesamt)?verbrauch|verbruik"
    r"|consommation|consumo|forbru[kg]|förbrukning|kulutus"
)
PV = (
    r"pv|solar|photovolta\w+|generation|generated|production|produced|yield|gg|erzeugung|ertrag"
    r"|opwek\w*|productie|produktion|producción|produzione|produksjon"
)
BUY, SELL = "buy|buying|import|purchase", "sell|selling|export|feed in"
_EXPORT = (
    r"export\w*|feed ?in|fed in\w*|(in)?to (the )?grid|grid out|inject\w+|returned|return|sold"
    r"|received|surplus|\w*einspeis\w+|eingespeist|terug\w*lever\w*|immess[ao]|vertid[ao]"
    r"|excedent\w*|såld"
)
_IMPORT = (
    r"import(s|ed|ación)?|from (the )?grid|grid in|purchased?|bought|(with)?drawn|delivered|offtake"
    r"|afname|levering|\w*bezug|bezogen|soutirage|prelev\w+|köpt"
)
# The registers' OBIS codes, and the signs that meters put on active energy
_EXPORT_CODE = re.compile(r"(?<![\w.])(2\.(8|29)\.\d|A-|-A)(?![\w.])")
_IMPORT_CODE = re.compile(r"(?<![\w.])(1\.(8|29)\.\d|A\+|\+A)(?![\w.])")
# Load that a meter of its own counts. CL is Australia's controlled load.
_DEVICE = (
    r"ev|evse|car|vehicle|wallbox|charger|heat ?pump|wärmepumpe|warmtepomp|controlled load|cl"
    r"|hot water|water heater|boiler"
)
# Energy that is neither a home's whole load nor its PV.
_ELSE = (
    r"batter\w+|powerwall|storage"
    r"|self ?(consum\w+|use)|direct(ly)?|(eigen|direkt)verbrauch|gas|curtail\w*"
    r"|loss(es)?|shed"
)
_NEVER_ENERGY = (
    r"costs?|\w*kosten|standing charge|revenue|tax|vat|eur|usd|gbp|[$€£]|m3|reactive|apparent"
    r"|factor|pf|cos ?(phi)?|flag|status|quality|source|uncert\w*"
)
_SELDOM_ENERGY = (
    r"temp|\w*temperatur\w*|t2m|tamb|tair|dry bulb|dew ?point|humidity|rh|pressure|windspeed"
    r"|wind (speed|dir\w*)|precip\w*|rain(fall)?|cloud|albedo|zenith|azimuth|frequency|current|gas"
    r"|count|weekday|weekend|holiday|season"
)
_CALENDAR = r"year|month|week|day( of \w+)?|hour|minute|(settlement )?period|interval|duration"
_LIKELY_PRICE = r"epex|spot|elspot|nord ?pool|unit rate"
SKY = r"ghi|dni|dhi|gti|poa"
# Tariff periods, whose registers take turns.
_PERIOD = re.compile(
    r"(?<![^\W_])(day|night|dag|nacht|jour|nuit|(on|off)?.?peak|shoulder|[hn]t|h[pc]|normaa?l|low"
    r"|high|laag|hoog|dal|piek|t[12]|(?<=electricity )[12]|(tariff?|tarief|rate).?[12])(?![^\W_])",
    re.IGNORECASE,
)


def kind_of(name: str, unit: Unit) -> Kind:
    """Flows through the meter are told apart from load and PV, which they are not."""
    if unit.quantity == "price":
        return "price"
    if unit.quantity == "voltage":
        return "voltage"
    if unit.quantity in ("irradiance", "irradiation"):
        return "irradiance"
    # `GridMs` is what SMA's inverters measure of their own output.
    return flow_in(name) or ("net" if says(name, "net|grid(?! ms)") else "power")


def flow_in(text: str) -> Kind | None:
    if says(text, _EXPORT) or _EXPORT_CODE.search(text):
        return "export"
    return "import" if says(text, _IMPORT) or _IMPORT_CODE.search(text) else None


def role_of(name: str) -> Role | None:
    """Of a series of power, or None if its name does not say.

    A home may be called `Load 7`, so `Load 7 PV` is PV and no load.
    """
    roles: dict[Role, str] = {"other": _ELSE, "pv": PV, "device": _DEVICE, "load": LOAD}
    return next((role for role, pattern in roles.items() if says(name, pattern)), None)


def hint_in(name: str) -> Hint | None:
    """What a column with no unit seems to hold."""
    if is_price(name) or says(name, _LIKELY_PRICE) or name.casefold() in ("rate", "tariff"):
        return "price"
    if says(name, _NEVER_ENERGY) or re.fullmatch(_CALENDAR, name.casefold().replace("_", " ")):
        return "other"
    if says(name, rf"{SKY}|\w*radiation|irradiance|insolation|\w*strahlung"):
        return "irradiance"
    if says(name, f"{LOAD}|power|energy") and not says(name, "gas"):
        return "power"
    return "other" if says(name, _SELDOM_ENERGY) else None


def without_period(name: str) -> str:
    """`Afname Nacht` is the night's register of `Afname`."""
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", _PERIOD.sub("", name))
    return (
        name if rest == name else re.sub(r"([ _.-])[ _.-]+", r"\1", rest).strip(" _.-") or "value"
    )
