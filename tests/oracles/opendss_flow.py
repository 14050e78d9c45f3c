"""OpenDSS on a script as it stands, with none of the importer in between."""

import numpy as np
import opendssdirect as dss


def open_script(path):
    dss.Basic.AllowChangeDir(False)
    for command in ("clear", "set DefaultBaseFrequency=60", f'redirect "{path}"'):
        dss.Text.Command(command)
    # A script that sets its frequency after making its source leaves that source dead.
    dss.Text.Command(f"edit vsource.source frequency={dss.Solution.Frequency()}")
    dss.Text.Command("batchedit load..* model=1 vminpu=0.1 vlowpu=0.05 vmaxpu=3")
    # For a load that is open, OpenDSS injects whatever its buffer's memory held before.
    for name in dss.Loads.AllNames():
        dss.Circuit.SetActiveElement(f"load.{name}")
        if dss.CktElement.IsOpen(1, 0):
            dss.Text.Command(f"disable load.{name}")
    dss.Text.Command("set tolerance=1e-10 maxiterations=200")
    return dss


def load_voltages_v(path, power_kva):
    """Phase-to-neutral voltages of each load, at the constant power given by its name."""
    open_script(path)
    for kind in ("pvsystem", "storage"):
        dss.Text.Command(f"batchedit {kind}..* enabled=no")
    for name, power in power_kva.items():
        dss.Text.Command(f"edit load.{name} kw={power.real} kvar={power.imag}")
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    found = {}
    for name in power_kva:
        dss.Circuit.SetActiveElement(f"load.{name}")
        volts = np.array(dss.CktElement.Voltages()).view(complex)
        found[name] = np.abs(volts[:-1] - volts[-1])
    return found


def held_script(path, off=()):
    """With its controls held where a solution leaves them, once the loads `off` are disabled."""
    dss.Basic.AllowChangeDir(False)
    for command in ("clear", "set DefaultBaseFrequency=60", f'redirect "{path}"'):
        dss.Text.Command(command)
    for name in off:
        dss.Text.Command(f"disable load.{name}")
    for command in ("set maxcontroliter=99", "solve", "set controlmode=off"):
        dss.Text.Command(command)
    return dss


def voltages_across_v(dss, power_kva):
    """Across each phase of these elements, when a constant power stands in for each of them."""
    for k, (name, power) in enumerate(power_kva.items()):
        dss.Circuit.SetActiveElement(name)
        alike = [f"{key}={dss.Properties.Value(key)}" for key in ("phases", "conn", "bus1", "kv")]
        dss.Circuit.Disable(name)
        dss.Text.Command(
            f"new load.stand_in{k} {' '.join(alike)} kw={power.real} kvar={power.imag}"
            " vminpu=0.1 vlowpu=0.05 vmaxpu=3"
        )
    dss.Text.Command("solve tolerance=1e-8 maxiterations=200")
    assert dss.Solution.Converged()
    found = {}
    for k, name in enumerate(power_kva):
        dss.Loads.Name(f"stand_in{k}")
        volts = np.array(dss.CktElement.Voltages()).view(complex)
        other = np.roll(volts, -1) if dss.Loads.IsDelta() else volts[-1]
        found[name] = np.abs(volts - other)[: dss.CktElement.NumPhases()]
    return found
