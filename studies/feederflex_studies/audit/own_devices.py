"""Gives each device's recorded power to the file's own element, in the file's own tool.

The tool then decides its phases, its reactive power and whether it can do that much. Only the rest
of what a home drew goes to its ports: support, and devices that the scenario added or changed. So
a device that was misread makes the voltages differ.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from feederflex_inputs.networks.feeder_model import FeederModel
from feederflex_inputs.networks.home_data import HomeData, even_on
from feederflex_physics.arrays import Complexes
from feederflex_physics.converter import clip
from feederflex_physics.errors import InputError
from feederflex_physics.network import PHASES
from feederflex_sims.results.as_run import AS_RUN, AsRun
from feederflex_sims.results.contents import MODEL
from feederflex_sims.results.reading import Run, read_json

_Homes = dict[str, dict[str, AsRun]]
# The sign that makes each column a power drawn.
_SIGNS = {"load": 1, "pv": -1, "battery": 1}


class OwnDevices:
    def __init__(self, run: Run, model: FeederModel) -> None:
        self._data = model.homes()
        stored = read_json(run.path / MODEL).get(AS_RUN)
        try:
            self._homes = TypeAdapter(_Homes).validate_python(stored or {})
        except ValidationError:
            raise InputError(f"{run.path / MODEL}: {AS_RUN} is damaged") from None
        if stored is None and "pv_phases" not in run.homes:
            self._homes = _before_own_phases(run, model)

    def at(self, step: pd.DataFrame) -> tuple[dict[str, float], Complexes]:
        """The kW that each element draws, and the kVA `(homes, 3)` that the run gave them."""
        own_kw, counted_kva = dict[str, float](), np.zeros((len(step), 3), complex)
        powers_kw = step[[f"{device}_kw" for device in _SIGNS]].to_numpy().tolist()
        for k, (name, row) in enumerate(zip(step.index, powers_kw, strict=True)):
            for (device, sign), power_kw in zip(_SIGNS.items(), row, strict=True):
                taken = self._homes.get(name, {}).get(device)
                if taken and (parts := _elements(self._data[name], device)):
                    own_kw |= {label: sign * power_kw * share for label, share in parts.items()}
                    most_kvar = np.inf if taken.kvar_max is None else taken.kvar_max
                    kvar = clip(
                        taken.fixed_kvar + taken.kvar_per_kw * power_kw, -most_kvar, most_kvar
                    )
                    counted_kva[k] += np.multiply(complex(sign * power_kw, kvar), taken.shares)
        return own_kw, counted_kva


def _elements(data: HomeData, device: str) -> Mapping[str, float]:
    """Each with its share of the device's power."""
    if device == "load":
        return data.elements
    sizes = {each.element: each.peak_kw for each in data.pv}
    if device == "battery":
        sizes = {each.element: each.power_kw or 1.0 for each in data.batteries}
    total = sum(sizes.values())
    return {label: size / total for label, size in sizes.items()} if total else {}


def _before_own_phases(run: Run, model: FeederModel) -> _Homes:
    """Up to 0.1.0, load and PV were even over the load's phases, and a battery over all."""
    scenario, homes = run.scenario, _Homes()
    metered = dict(zip(run.homes["household"], run.homes["phases"], strict=True))
    listed = "homes_table" in scenario["feeder"]
    pv, data = scenario["pv"], model.homes()
    is_plain = pv["source"] in ("bundled", "feeder") and pv["scale"] <= 1
    for place in model.circuit().connections:
        if (name := place.household) not in metered:
            continue
        homes[name] = {"load": AsRun.model_validate({"shares": even_on(place.phases)})}
        own = scenario.get("homes", {}).get(name, {})
        if pv["homes"] == "feeder" and is_plain and not (listed or "pv" in own):
            homes[name]["pv"] = homes[name]["load"]
        stated = all(each.shares for each in data[name].batteries)
        if scenario["battery"]["homes"] == "feeder" and stated and not (listed or "battery" in own):
            shares = even_on([PHASES.index(phase) for phase in metered[name]])
            homes[name]["battery"] = AsRun.model_validate({"shares": shares})
    return homes
