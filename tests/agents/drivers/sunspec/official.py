"""Devices that share no code with the driver: pysunspec2 lays out and encodes their registers.

Their Modbus server is strict. It refuses a request that is too long, or that splits a point.
"""

import asyncio
import struct
from contextlib import asynccontextmanager
from itertools import accumulate

from sunspec2.device import Model, get_model_def

from feederflex_agents.drivers.sunspec.device import SunSpecDevice
from feederflex_agents.drivers.sunspec.settings import SunSpecSettings
from tests.agents.homes import home
from tests.ports import HOST

READ, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 3, 2, 3, 4
SILENCE = -1


def symbol(model, point, name):
    """The number that the model's definition gives to a name."""
    top = get_model_def(model)["group"]
    points = (each for group in (top, *top.get("groups", ())) for each in group["points"])
    (found,) = (each for each in points if each["name"] == point)
    return next(each["value"] for each in found["symbols"] if each["name"] == name)


def points_of(group):
    inner = [each if isinstance(each, list) else [each] for each in group.groups.values()]
    return [*group.points.values(), *(p for own in inner for each in own for p in points_of(each))]


class OfficialUnit:
    """`models` maps each to the raw values of its points. `fault` may spoil an answer."""

    def __init__(self, models, base=40_000):
        self.base, self.fault, self.locked = base, lambda address, count: None, set()
        given = {1: {"Mn": "Maker"}} | models
        self.models = {k: Model(k, data=points) for k, points in given.items()}
        for model in self.models.values():
            model.L.value = sum(point.len for point in points_of(model)) - 2

    def __getitem__(self, model):
        return self.models[model]

    def address_of(self, model):
        return self._addresses()[self._points().index(self[model].ID)]

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        edges = self._addresses()
        legal = {self.base, *edges, edges[-1] + 1, edges[-1] + 2}
        code = self.fault(address, count)
        if not code and count > 125:
            code = ILLEGAL_VALUE
        elif not code and not {address, address + count} <= legal:
            code = ILLEGAL_ADDRESS
        if not code and function == READ:
            data = b"SunS" + b"".join(p.get_mb() for p in self._points()) + b"\xff\xff\0\0"
            return bytes([READ, 2 * count]) + data[2 * (address - self.base) :][: 2 * count]
        code = code or self._write(address, request[6:])
        return None if code == SILENCE else bytes([function | 0x80, code]) if code else request[:5]

    def _write(self, address, data):
        for point, at in zip(self._points(), self._addresses(), strict=False):
            if 0 <= (start := 2 * (at - address)) < len(data):
                name = point.pdef["name"]
                if point.pdef.get("access") != "RW" or point.value is None or name in self.locked:
                    return ILLEGAL_ADDRESS
                point.set_mb(data[start : start + 2 * point.len])
        return None

    def _points(self):
        return [point for model in self.models.values() for point in points_of(model)]

    def _addresses(self):
        return list(accumulate((point.len for point in self._points()), initial=self.base + 2))


@asynccontextmanager
async def driver(units, household=None, **settings):
    """`units` maps `meter`, `pv` and `battery` to one each. A hybrid is given twice."""
    distinct = list(dict.fromkeys(units.values()))

    async def serve(reader, writer):
        try:
            while True:
                number, _, size, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                if answer := distinct[unit - 1].answer(await reader.readexactly(size - 1)):
                    writer.write(struct.pack(">HHHB", number, 0, len(answer) + 1, unit) + answer)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(serve, HOST, 0) as server:
        at = {"host": HOST, "port": server.sockets[0].getsockname()[1]}
        tables = {role: at | {"unit": distinct.index(unit) + 1} for role, unit in units.items()}
        device = SunSpecDevice(
            SunSpecSettings(shadow=False, **tables, **settings), household or home()
        )
        try:
            yield device
        finally:
            device.hang_up()
