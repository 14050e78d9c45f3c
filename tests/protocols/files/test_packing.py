from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pytest

from feederflex_coordinator.feeder import Feeder
from feederflex_physics.arrays import Floats
from feederflex_physics.circuit import Circuit
from feederflex_physics.network import Network
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.settings import Settings
from feederflex_protocols.files.packing import MisfitError, pack, unpack
from tests.physics.test_reduction import random_circuit, random_kva, reduced


@pytest.mark.parametrize("dense", [True, False])
def test_a_network_arrives_with_the_same_answers(dense):
    sent = reduced(random_circuit(3), dense)
    received, power_kva = unpack(pack(sent), Network), random_kva(3, sent.ports)
    assert np.array_equal(PowerFlow(received).solve(power_kva), PowerFlow(sent).solve(power_kva))
    assert received.loss_kw(power_kva) == sent.loss_kw(power_kva)


def test_the_parts_of_a_sparse_network_still_share_one_factorisation():
    network = unpack(pack(reduced(random_circuit(3), dense=False)), Network)
    assert network.voltage_pu.equations is network.loading.equations is network.losses.equations


class Tuning(Settings):
    model: Literal["exact", "none"] | str = "exact"
    gain: float = 1.0


@dataclass(frozen=True)
class Entry:
    rating_kw: float
    span: tuple[int, int] = (0, 1)
    kind: Literal["pv", "ev"] = "pv"
    profile_kw: Floats | None = None


@dataclass(frozen=True)
class Known:
    tuning: Tuning
    circuit: Circuit | None = None
    register: dict[str, Entry] = field(default_factory=dict)


def test_records_arrive_within_maps_options_and_settings_and_name_no_class():
    register = {"@array": Entry(3), "@shared": Entry(2.5, (1, 2), "ev")}
    sent = Known(Tuning(model="believed.dss"), random_circuit(3), register)
    received = unpack(data := pack(sent), Known)
    assert (received.tuning, received.register) == (sent.tuning, register)
    assert received.circuit.connections == sent.circuit.connections
    assert (received.circuit.admittance != sent.circuit.admittance).nnz == 0
    assert not any(name in data for name in (b"Known", b"Tuning", b"Entry", b"Circuit", b"csr"))


def test_a_field_that_is_left_out_takes_its_default():
    assert unpack(pack({"tuning": {}}), Known) == Known(Tuning())


def test_only_the_expected_record_is_built():
    with pytest.raises(MisfitError, match="households: unknown field"):
        unpack(pack(reduced(random_circuit(3))), Feeder)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({}, "rating_kw: missing"),
        ({"rating_kw": "3"}, "rating_kw: should be float, not '3'"),
        ({"rating_kw": True}, "rating_kw: should be float, not True"),
        ({"rating_kw": 3, "rating": 3}, "rating: unknown field"),
        ({"rating_kw": 3, "span": [1]}, "span: should have 2 values, not 1"),
        ({"rating_kw": 3, "span": [1, 2.0]}, "span.1: should be int, not 2.0"),
        ({"rating_kw": 3, "kind": "hp"}, "kind: should be 'pv' or 'ev', not 'hp'"),
        ({"rating_kw": 3, "profile_kw": [1.0]}, "profile_kw: should be"),
        ({"rating_kw": 3, "profile_kw": {"@array": "O", "shape": [1], "data": bytes(8)}}, "prof"),
    ],
)
def test_damage_is_refused_by_its_place(entry, cause):
    with pytest.raises(MisfitError, match=f"^register.Farm.{cause}"):
        unpack(pack({"tuning": {}, "register": {"Farm": entry}}), Known)


def test_a_sparse_matrix_that_points_outside_itself_is_refused():
    circuit = random_circuit(3)
    circuit.admittance.indices[0] = 10**6
    with pytest.raises(MisfitError, match=r"^admittance: "):
        unpack(pack(circuit), Circuit)
