"""Solves some of an island's steps again in OpenDSS, from what its run folder holds."""

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_physics.island.network import Island
from feederflex_sims.results.contents import MODEL
from feederflex_sims.results.folder import FORMAT
from feederflex_sims.results.reading import Run, read_json
from feederflex_studies.audit.feeder import Check, audit_steps
from feederflex_studies.audit.island_opendss import solve_in_opendss


def island_of(run: Run) -> Island:
    content = read_json(run.path / MODEL)
    try:
        if content.get("format") == FORMAT:
            return TypeAdapter(Island).validate_python(content.get("island"))
    except ValidationError:
        pass
    raise InputError(f"{run.path / MODEL}: not an island in format {FORMAT}")


def audit_island(run: Run, island: Island) -> list[Check]:
    """A load differs in its voltage. A converter differs in current or power, over its rating."""
    count = len(island.converters)

    def gaps_pu(step: pd.DataFrame) -> Floats:
        voltage_pu = (step["voltage_d_pu"] + 1j * step["voltage_q_pu"]).to_numpy()
        load_kw = (step["demand_kw"] - step["shed_kw"]).to_numpy()[count:]
        solved, own = solve_in_opendss(island, voltage_pu[:count], load_kw), step.iloc[:count]
        current_kva = (solved.current_a - own["current_a"].to_numpy()) / island.amps_per_kva
        power_kw = solved.power_kw + 3 * own["grid_a_kw"].to_numpy()
        converters = np.maximum(np.abs(current_kva), np.abs(power_kw)) / island.rating_kva
        loads = np.abs(solved.bus_pu[island.resistor_bus] - voltage_pu[count:])
        return np.concatenate([converters, loads])

    return audit_steps(run, gaps_pu)
