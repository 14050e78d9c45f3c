"""PyPSA's components as checked records. Fields keep PyPSA's names, units and defaults."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar, Literal, TypeVar

from pydantic import Field

from feederflex_inputs.networks.pandapower.net import NotNegative, Positive
from feederflex_inputs.phrases import listed
from feederflex_inputs.rows import Row, read_rows
from feederflex_physics.errors import InputError

MAX_ROWS = 100_000  # A folder may hold a whole district, of which one feeder is taken.


class Component(Row):
    # ding0 and eDisGo, which write these folders too, once had their own word for a load's power.
    synonyms: ClassVar[dict[str, str]] = {"peak_load": "p_set"}
    # Results, and what only an optimisation reads
    ignored: ClassVar[str] = (
        r"\w*(cost\w*|_extendable|_pu_eff|_opt)|[rxgb]_pu|[spe]_nom_m\w+|v_mag_pu_m..|v_ang_m.."
        r"|sub_network|generator|build_year|lifetime|carrier|v_nom|references"
    )
    indexed: ClassVar[bool] = True

    name: str
    active: bool = True


class Bus(Component):
    v_nom: Positive  # kV between phases
    v_mag_pu_set: Annotated[float, Field(ge=0.5, le=1.5)] = 1
    carrier: str = "AC"
    control: str = ""
    x: float = 0
    y: float = 0


class Link(Component):
    bus0: str
    bus1: str


class Branch(Link):
    type: str = ""
    r: NotNegative = 0
    x: float = 0
    g: NotNegative = 0
    s_nom: NotNegative = 0  # MVA
    s_nom_opt: NotNegative = 0
    s_max_pu: Positive = 1
    num_parallel: Positive = 1


class Line(Branch):
    """In ohms and siemens for the whole line. `length` and `num_parallel` only scale a `type`."""

    b: NotNegative = 0
    length: NotNegative = 0  # km


class Transformer(Branch):
    """Per unit of `s_nom` and of the buses' `v_nom`. Side 0 is `bus0`."""

    b: Annotated[float, Field(le=0)] = 0
    tap_ratio: NotNegative = 1
    tap_side: Annotated[int, Field(ge=0, le=1)] = 0
    tap_position: float = 0
    phase_shift: float = 0
    model: Literal["t", "pi"] = "t"


class LineType(Component):
    f_nom: Positive = 50
    r_per_length: NotNegative = 0
    x_per_length: float = 0
    c_per_length: NotNegative = 0  # nF/km
    i_nom: NotNegative = 0  # kA


class TransformerType(Component):
    s_nom: Positive
    vsc: Positive  # percent
    vscr: NotNegative = 0
    pfe: NotNegative = 0  # kW
    i0: NotNegative = 0  # percent
    phase_shift: float = 0
    tap_side: Annotated[int, Field(ge=0, le=1)] = 0
    tap_neutral: float = 0
    tap_step: float = 0


class Attached(Component):
    bus: str


class Load(Attached):
    """It injects `sign` times `p_set`, in MW."""

    p_set: float = 0
    q_set: float = 0
    sign: float = -1


class Rated(Attached):
    control: str = "PQ"
    p_nom: NotNegative = 0
    p_nom_opt: NotNegative = 0
    sign: Positive = 1

    @property
    def rated_mw(self) -> float:
        return self.sign * (self.p_nom_opt or self.p_nom)


class Generator(Rated):
    carrier: str = ""
    type: str = ""
    p_set: float = 0
    q_set: float = 0

    @property
    def is_solar(self) -> bool | None:
        """None if nothing says what it is."""
        said = f"{self.carrier} {self.type}".strip()
        found = re.search(r"solar|photovolt|rooftop|(?<![a-z])pv", (said or self.name).lower())
        return True if found else False if said else None


class StorageUnit(Rated):
    max_hours: NotNegative = 1
    state_of_charge_initial: NotNegative = 0  # MWh


class OtherLink(Link):
    """Read only for where it is."""

    ignored: ClassVar[str] = ".*"


class OtherAttached(Attached):
    ignored: ClassVar[str] = ".*"


C = TypeVar("C", bound=Component)


@dataclass
class Folder:
    """`read` are the files that have been opened."""

    path: Path
    files: dict[str, Path]
    read: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """`path` is the folder or one of its tables."""
        folder = path if path.is_dir() else path.parent
        files = (each for each in sorted(folder.glob("*")) if each.suffix.lower() == ".csv")
        return cls(folder, {each.stem.lower(): each for each in files})

    def take(self, table: str) -> Path | None:
        if file := self.files.get(table):
            self.read.append(file)
        return file

    def rows(self, table: str, kind: type[C]) -> list[C]:
        """Those that are active. PyPSA writes no file for a kind that it has none of."""
        if (file := self.take(table)) is None:
            return []
        rows = read_rows(file, kind, MAX_ROWS, self.notes, may_be_empty=True)
        if twice := [name for name, n in Counter(row.name for row in rows).items() if n > 1]:
            raise InputError(f"{file}: more than one row is named {listed(twice)}")
        return [row for row in rows if row.active]
