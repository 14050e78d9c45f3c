"""Short cases on the CIGRE feeder."""

from dataclasses import replace
from functools import cache

import numpy as np

from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.inputs import case_of
from feederflex_studies.sizing.operation import Operation
from feederflex_studies.sizing.settings import EVERY_HOME, SizingOptions


@cache
def sunny(days=1, buses="2,10,15,18", start="2016-05-17", soc_min=0.0):
    changes = {"time.start": start, "time.days": days, "battery.soc_min": soc_min}
    return case_of(load_setup("cigre-lv-sizing", changes | EVERY_HOME), SizingOptions(buses=buses))


def by_hand(net_load_kw, buy_price, sell_price):
    """One home with a battery, at the supply, where the network plays no part."""
    case, net_load_kw = sunny(buses="1"), np.array(net_load_kw, dtype=float)
    at_first = np.eye(18)[0]
    return replace(
        case,
        load_kva=np.outer(np.maximum(net_load_kw, 0), at_first).astype(complex),
        pv_kw=np.outer(np.maximum(-net_load_kw, 0), at_first),
        buy_price=np.full(len(net_load_kw), buy_price, dtype=float),
        sell_price=np.full(len(net_load_kw), sell_price, dtype=float),
    )


def operation(case, horizon, update):
    return Operation(case, GridModel.at_no_load(case), horizon, update)
