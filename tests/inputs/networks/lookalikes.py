"""Small seeded OpenDSS circuits, written as each part of the world writes them.

A kind gives its transformer, its cable, and the ways that a load or a device may be connected.
"""

from dataclasses import dataclass

import numpy as np

SOURCE = "New Circuit.c basekv=12.47 bus1=mv pu=1.02\n"
UNEVEN = """New Circuit.c bus1=mv.1 phases=1 basekv=7.2 pu=1.0 angle=0
New Vsource.b bus1=mv.2 phases=1 basekv=7.2 pu=1.02 angle=-121
New Vsource.c bus1=mv.3 phases=1 basekv=7.2 pu=0.99 angle=119.5
"""
REGULATED = """New Circuit.c basekv=12.47 bus1=sub pu=0.96
New Transformer.reg buses=[sub up] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=123 ptratio=60 band=1
New Line.trunk up mv r1=0.3 x1=0.6 r0=0.8 x0=1.9 length=9 normamps=300
New Capacitor.bank bus1=mv kv=12.47 kvar=600
New CapControl.bank capacitor=bank element=Line.trunk terminal=2 type=voltage ptratio=60
~ onsetting=100 offsetting=110
"""
DYN = "New Transformer.t buses=[mv b0] conns=[delta wye] kvs=[12.47 0.4] kvas=[99 99] xhl=4\n"
CENTRE_TAP = (
    "New Transformer.t phases=1 windings=3 buses=[mv.2 b0.1.{0} b0.{0}.2] kvs=[7.2 0.12 0.12]"
    " kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=0.5 %noloadloss=0.2\n"
)
EARTHED = "New Reactor.rod phases=1 bus1=b0.4 r=15 x=0\n"


def _wye(volts, neutral=""):
    single = [f"phases=1 kv={volts / 1000} bus1={{}}.{k}{neutral}" for k in (1, 2, 3)]
    return [*single, f"phases=3 kv={volts * 0.001732} bus1={{}}.1.2.3{neutral}"]


def _delta(volts):
    pairs = [f"phases=1 conn=delta kv={volts / 1000} bus1={{}}.{k}" for k in (1.2, 3.2, 3.1)]
    return [*pairs, f"phases=3 conn=delta kv={volts / 1000} bus1={{}}.1.2.3"]


def _legs(neutral):
    legs = [f"phases=1 kv=0.12 bus1={{}}.{k}.{neutral}" for k in (1, 2)]
    return [*legs, f"phases=2 kv=0.208 bus1={{}}.1.2.{neutral}", "phases=1 kv=0.24 bus1={}.1.2"]


@dataclass(frozen=True)
class Kind:
    """A home draws all its connections from one of the `families`."""

    head: str
    wires: str
    families: tuple[list[str], ...]
    base_v: float


KINDS = {
    "wye and delta": Kind(SOURCE + DYN, "1.2.3", (_wye(231), _delta(400)), 400 / 3**0.5),
    "uneven source": Kind(UNEVEN + DYN, "1.2.3", (_wye(231),), 400 / 3**0.5),
    "regulated": Kind(REGULATED + DYN, "1.2.3", (_wye(231),), 400 / 3**0.5),
    "it": Kind(
        SOURCE + DYN.replace("b0]", "b0.1.2.3.4]").replace("0.4]", "0.23]"),
        "1.2.3",
        (_delta(230),),
        230 / 3**0.5,
    ),
    "delta winding": Kind(
        SOURCE + DYN.replace("delta wye", "wye delta").replace("0.4]", "0.24]"),
        "1.2.3",
        (_delta(240),),
        240 / 3**0.5,
    ),
    "split-phase": Kind(SOURCE + CENTRE_TAP.format(0), "1.2", (_legs(0),), 120),
    "split-phase, own neutral": Kind(
        SOURCE + CENTRE_TAP.format(4) + EARTHED, "1.2.4", (_legs(4),), 120
    ),
    "single-phase": Kind(
        SOURCE + "New Transformer.t phases=1 buses=[mv.1.2 b0.2.4] kvs=[12.47 0.24] kvas=[50 50]\n"
        f"{EARTHED}",
        "2.4",
        (["phases=1 kv=0.24 bus1={}.2.4"],),
        240,
    ),
    "bank": Kind(
        SOURCE
        + "".join(
            f"New Transformer.t{k} phases=1 buses=[mv.{k} b0.{k}.4] kvs=[7.2 0.127] kvas=[37 37]\n"
            for k in (3, 1, 2)
        )
        + EARTHED,
        "1.2.3.4",
        (_wye(127, ".4"), _delta(220)),
        127,
    ),
    "open delta, high leg": Kind(
        SOURCE
        + CENTRE_TAP.format(0).replace("mv.2", "mv.1")
        + "New Transformer.power phases=1 buses=[mv.2 b0.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2\n",
        "1.2.3",
        (_legs(0)[:3], _delta(240)),
        120,
    ),
}


def script(kind, seed, homes=4, length_km=0.03):
    """Home `k` is at bus `k`, and has `Load.hk`, `PVSystem.pvk` and `Storage.bk`."""
    kind, rng = KINDS[kind], np.random.default_rng(seed)
    count = kind.wires.count(".") + 1

    def matrix(own, mutual):
        return "|".join(" ".join([str(mutual)] * row + [str(own)]) for row in range(count))

    text = kind.head + (
        f"New Linecode.cable nphases={count} rmatrix=[{matrix(0.6, 0.1)}] units=km normamps=200"
        f" xmatrix=[{matrix(0.3, 0.2)}] cmatrix=[{matrix(300, -40)}]\n"
    )
    for k in range(1, homes + 1):
        family = kind.families[(k + seed) % len(kind.families)]
        load, pv, battery = (str(each).format(f"b{k}") for each in rng.choice(family, 3))
        text += (
            f"New Line.l{k} bus1=b{rng.integers(max(k - 2, 0), k)}.{kind.wires}"
            f" bus2=b{k}.{kind.wires} linecode=cable length={length_km * rng.uniform(1, 2)}\n"
            f"New Load.h{k} {load} kw={rng.uniform(1, 3)} pf=0.95\n"
            f"New PVSystem.pv{k} {pv} pmpp={rng.uniform(3, 6)} kva=6.5\n"
            f"New Storage.b{k} {battery} kwrated=2 kva=2 kwhrated=8 %stored=40\n"
        )
    return text
