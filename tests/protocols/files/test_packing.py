import numpy as np
import pytest

from feederflex_coordinator.feeder import Feeder
from feederflex_physics.network import Network
from feederflex_physics.powerflow import PowerFlow
from feederflex_protocols.files.packing import pack, records_in, unpack
from tests.physics.test_reduction import random_circuit, random_kva, reduced


@pytest.mark.parametrize("dense", [True, False])
def test_a_network_arrives_with_the_same_answers(dense):
    sent = reduced(random_circuit(3), dense)
    received, power_kva = unpack(pack(sent), records_in(Feeder)), random_kva(3, sent.ports)
    assert np.array_equal(PowerFlow(received).solve(power_kva), PowerFlow(sent).solve(power_kva))
    assert received.loss_kw(power_kva) == sent.loss_kw(power_kva)


def test_the_parts_of_a_sparse_network_still_share_one_factorisation():
    network = unpack(pack(reduced(random_circuit(3), dense=False)), records_in(Network))
    assert network.voltage_pu.equations is network.loading.equations is network.losses.equations


def test_a_record_that_the_reader_did_not_list_is_not_built():
    with pytest.raises(KeyError, match="Affine"):
        unpack(pack(reduced(random_circuit(3))), [Network])
