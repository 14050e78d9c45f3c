"""What is assumed of a network, which may only ever have been meant for a balanced power flow."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from feederflex_inputs.networks.home_data import HELD_CONSTANT
from feederflex_inputs.networks.pandapower.net import PandapowerNet, Unit

Row = dict[str, Any]

# A return path of one conductor like the phases carries three times their zero-sequence current.
ZERO_SEQUENCE_RATIO = 4
STIFF_SUPPLY = {"s_sc_max_mva": 1e4, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
# So large that the zero-sequence impedance is the leakage impedance.
NO_MAGNETISING_PERCENT = 1e6
# With no delta or zigzag, zero-sequence flux must leave a three-limb core through the air.
_YYN_MAGNETISING_PERCENT = 1000
UNRATED_KA = 0.4  # OpenDSS's default


def with_defaults(tables: Mapping[str, Mapping[int, Row]]) -> list[str]:
    """Fills the rows in place, and says what was assumed."""
    assumed: Counter[tuple[str, str]] = Counter()
    for name, fill in (("ext_grid", _supply), ("trafo", _transformer), ("line", _line)):
        for row in tables[name].values():
            assumed.update((name, note) for note in fill(row))
    return [
        f"{name} ({count} of {len(tables[name])}): {note}"
        for (name, note), count in assumed.items()
    ]


def about_homes(net: PandapowerNet) -> list[str]:
    """Where a home is not what its row is to pandapower. `net` has been checked."""
    balanced, phased = net.rows("load", Unit), net.rows("asymmetric_load", Unit)
    generators = [*net.rows("sgen", Unit), *net.rows("asymmetric_sgen", Unit)]
    at_bus = Counter(load.bus for load in balanced + phased if not load.home)
    counts = {
        "{} loads name no phase; each is taken as balanced over all three": len(balanced)
        + sum(not load.phases and not load.powered_phases for load in phased),
        "{} loads share a bus with another; each is a home of its own": sum(
            count for count in at_bus.values() if count > 1
        ),
        "loads whose phases differ in sign or power factor get one for all ({})": sum(
            load.is_uneven for load in phased
        ),
        HELD_CONSTANT + " ({})": sum(
            any(value for key, value in row.items() if key.startswith("const_"))
            for row in net.tables["load"].values()
        ),
        "generators of negative power, which pandapower draws, are taken as PV ({})": sum(
            unit.rated_kva.real < 0 for unit in generators
        ),
    }
    return [text.format(count) for text, count in counts.items() if count]


def _fill(row: Row, defaults: Mapping[str, Any]) -> list[str]:
    missing = [key for key in defaults if row.get(key) in (None, "")]
    row.update({key: defaults[key] for key in missing})
    return missing


def _supply(row: Row) -> list[str]:
    filled = ", ".join(f"{key} = {row[key]:g}" for key in _fill(row, STIFF_SUPPLY))
    return [f"no fault level or zero-sequence data; assumed {filled}"] if filled else []


def _line(row: Row) -> list[str]:
    notes = []
    zero = {
        f"{part}0_ohm_per_km": ZERO_SEQUENCE_RATIO * value
        for part in "rx"
        if isinstance(value := row.get(f"{part}_ohm_per_km"), int | float)
    }
    if _fill(row, zero):
        ratio = ZERO_SEQUENCE_RATIO
        notes.append(f"no zero-sequence impedance; assumed {ratio} times the positive sequence")
    _fill(row, {"c0_nf_per_km": row.get("c_nf_per_km")})
    if _fill(row, {"max_i_ka": UNRATED_KA}):
        notes.append(f"no rating; assumed {1000 * UNRATED_KA:g} A")
    return notes


def _transformer(row: Row) -> list[str]:
    notes = ["no vector group; assumed Dyn"] if _fill(row, {"vector_group": "Dyn"}) else []
    group = str(row["vector_group"]).lower().rstrip("0123456789")
    for key in ("vk0_percent", "vkr0_percent"):
        row[key] = row.get(key) or None  # pandapower, too, reads zero as "not given"
    if _fill(row, {"vk0_percent": row.get("vk_percent")}):
        notes.append("no zero-sequence impedance; assumed equal to the positive sequence")
    _fill(row, {"vkr0_percent": row.get("vkr_percent"), "mag0_rx": 0, "si0_hv_partial": 0.9})
    core = _YYN_MAGNETISING_PERCENT if group == "yyn" else NO_MAGNETISING_PERCENT
    if _fill(row, {"mag0_percent": core}):
        notes.append(f"no zero-sequence magnetising impedance; assumed mag0_percent = {core:,.0f}")
        if group == "yzn":
            row["vector_group"] = "Dyn"  # which leaves vk0_percent as the whole impedance
    if row.get("tap_dependent_impedance") in (True, "True"):
        notes.append("tap_dependent_impedance is not applied; the impedance is that of the row")
    return notes + idle_taps(row)


def idle_taps(row: Row) -> list[str]:
    """Files from before pandapower 3 have no column for the type, and their taps work."""
    notes = []
    for tap in ("tap", "tap2"):
        given = {f"{tap}_changer_type": "Ratio"} | row
        needed = ["changer_type", "side", "neutral"]
        needed = needed[:2] if given[f"{tap}_changer_type"] == "Tabular" else needed
        if missing := [key for key in needed if given.get(f"{tap}_{key}") in (None, "")]:
            row |= dict.fromkeys(
                row.keys() & {f"{tap}_{key}" for key in ("pos", "ratio", "degree")}
            )
            if given.get(f"{tap}_pos") not in (None, "", given.get(f"{tap}_neutral")):
                notes.append(
                    f"{tap}_pos has no effect without a {tap}_{missing[0]}, as in pandapower"
                )
    return notes
