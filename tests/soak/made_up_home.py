"""A device for the soak, inside each agent's process. Its battery does whatever it is told.

So only the agent keeps it within its limits. Its energy and any breach are kept in files, which
outlast a kill.
"""

import math
import random

from feederflex.extend import Driver, Measurement, register_device
from feederflex_protocols.files.private import LocalPath

CAPACITY_KWH, POWER_KW, EFFICIENCY, SOC_MIN, PV_KW = 10.0, 5.0, 0.95, 0.2, 5.0
DAY_S, TOLERANCE = 86_400, 1e-6


class MadeUpHome:
    def __init__(self, folder, home):
        self._folder, self._home, self._hours = folder, home, home.step_s / 3600
        self._phases = len(home.installation.phases)
        self._soc = float(file.read_text()) if (file := folder / "soc").exists() else 0.5
        self._battery_kw, self._pv_limit_kw = 0.0, math.inf

    async def open(self):
        pass

    async def read(self, now_s):
        """The last set-point has held for one step."""
        battery_kw, self._battery_kw = self._battery_kw, 0.0
        self._soc = self._after(battery_kw)
        (draft := self._folder / "soc.draft").write_text(repr(self._soc))
        draft.replace(self._folder / "soc")
        cloud = random.Random(now_s // DAY_S).uniform(0.2, 1)
        sun_kw = PV_KW * cloud * max(-math.cos(2 * math.pi * now_s / DAY_S), 0.0)
        load_kw = random.Random(f"{self._home.name} {now_s}").uniform(0.2, 1.5)
        grid_kw = (load_kw - min(sun_kw, self._pv_limit_kw) + battery_kw) / self._phases
        metered = ((each,) * self._phases for each in (1.08 - 0.008 * grid_kw, grid_kw, 0.0))
        return Measurement(load_kw, 0.0, sun_kw, min(self._soc, 1.0), *metered, battery_kw)

    async def write(self, setpoint, in_fallback):
        battery_kw = setpoint.battery_kw
        within = SOC_MIN - TOLERANCE <= self._after(battery_kw) <= 1 + TOLERANCE
        if not within or abs(battery_kw) > POWER_KW + TOLERANCE:
            with (self._folder / "breaches").open("a") as file:
                print(f"{battery_kw} kW at a state of charge of {self._soc}", file=file)
        self._battery_kw, self._pv_limit_kw = battery_kw, setpoint.pv_limit_kw

    async def release(self):
        self._battery_kw, self._pv_limit_kw = 0.0, math.inf

    async def close(self):
        pass

    def _after(self, battery_kw):
        gain = EFFICIENCY if battery_kw > 0 else 1 / EFFICIENCY
        return self._soc + gain * battery_kw * self._hours / CAPACITY_KWH


class MadeUp(Driver):
    supports = ("curtail",)
    folder: LocalPath

    def make_device(self, home):
        return MadeUpHome(self.folder, home)


register_device("made-up", MadeUp)
