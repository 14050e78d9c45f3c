"""Write the bundled ageing maps, or check them against the models that they come from.

Run it in an environment of its own, made from requirements.txt; see docs/batteries.md.
"""

import argparse
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
from blast.models import Lfp_Gr_250AhPrismatic, NMC_Gr_50Ah_B1
from duties import CHECKS, END_OF_LIFE_FADE, TEMPERATURE_C, Duty
from electrochemical_cell import ElectrochemicalCell
from empirical_cells import EmpiricalCell
from scipy.interpolate import RegularGridInterpolator

FOLDER = Path(__file__).resolve().parents[1] / "feederflex_physics" / "ageing_maps"
HOURS_PER_YEAR = 8766

# Finer at low power, where home batteries spend their time, and near empty, where the anode's
# potential is steep.
_POSITIVE_C_RATES = np.array([0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
C_RATES = np.concatenate([-_POSITIVE_C_RATES[::-1], [0.0], _POSITIVE_C_RATES])
SOCS = np.insert(np.arange(21) / 20, 1, 0.025)


class Source(NamedTuple):
    package: str
    model: str
    build: Callable[[], EmpiricalCell | ElectrochemicalCell]


SOURCES = {
    "lfp": Source(
        "BLAST-Lite", "Lfp_Gr_250AhPrismatic", lambda: EmpiricalCell(Lfp_Gr_250AhPrismatic)
    ),
    "nmc": Source("BLAST-Lite", "NMC_Gr_50Ah_B1", lambda: EmpiricalCell(NMC_Gr_50Ah_B1)),
    "lco": Source("PyBaMM", "DFN, Ramadass2004, reaction-limited SEI", ElectrochemicalCell),
}


def write_map(name: str) -> None:
    source = SOURCES[name]
    fade = source.build().fade_per_hour(C_RATES, SOCS)
    lines = [
        f"# From {source.package} {version(source.package)} ({source.model}) "
        f"at {TEMPERATURE_C:g} C.",
        "# Written by physics/scripts/make_ageing_maps.py; see README.md in this folder.",
        "c_rate,soc,fade_per_hour",
        *(f"{C_RATES[i]:g},{SOCS[j]:g},{value:.4e}" for (i, j), value in np.ndenumerate(fade)),
    ]
    (FOLDER / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def life_from_map_hours(name: str, duty: Duty) -> float:
    rows = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", comments=("#", "c_rate"))
    fade = RegularGridInterpolator((C_RATES, SOCS), rows[:, 2].reshape(len(C_RATES), len(SOCS)))
    rates = [fade((leg.c_rate, leg.socs())).mean() for leg in duty]
    return float(END_OF_LIFE_FADE / np.average(rates, weights=[leg.hours for leg in duty]))


def check_map(name: str) -> None:
    cell = SOURCES[name].build()
    print(f"{name}: years to 80 % from the map, and from the source model")
    for label, duty in CHECKS.items():
        mapped, direct = life_from_map_hours(name, duty), cell.life_hours(duty)
        print(
            f"  {label:50} {mapped / HOURS_PER_YEAR:7.1f} {direct / HOURS_PER_YEAR:7.1f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["write", "check"])
    parser.add_argument("--only", choices=list(SOURCES), help="one chemistry instead of all")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else SOURCES:
        (write_map if arguments.action == "write" else check_map)(name)


if __name__ == "__main__":
    main()
