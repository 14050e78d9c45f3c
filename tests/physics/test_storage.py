import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex_physics.battery import Battery, Cells
from feederflex_physics.converter import PvInverter, fit_phases
from feederflex_physics.storage import Storage, StorageModel

BATTERY = Battery(10, 6, 0.9, soc_min=0.2, soc_max=0.9)
LINEAR = StorageModel(BATTERY, BATTERY.losses(), leg_loss=0.02)
NONLINEAR = replace(BATTERY, cells=Cells(42, 0.015, 0.5, 15))
DETAILED = StorageModel(NONLINEAR, NONLINEAR.losses(), leg_loss=0.02)
power = st.floats(-50, 50)
per_phase = st.one_of(st.just(()), st.tuples(power, power, power))


@pytest.mark.parametrize("model", [LINEAR, DETAILED])
@given(
    soc=st.floats(0.2, 0.9), orders=st.lists(st.tuples(power, per_phase, per_phase), max_size=12)
)
def test_limits_and_energy_balance_hold_whatever_it_is_told(model, soc, orders):
    storage = Storage(model, 3, soc)
    for order in orders:
        before = storage.soc
        storage.run(*order, hours=0.25)
        assert 0.2 - 1e-9 <= storage.soc <= 0.9 + 1e-9
        assert storage.loss_kw >= -1e-12
        stored_kwh = (storage.power_kw - storage.loss_kw) * 0.25
        assert 10 * (storage.soc - before) == pytest.approx(stored_kwh, abs=1e-9)
        assert sum(storage.transfer_kw) == pytest.approx(0, abs=1e-9)
        for transfer, kvar in zip(
            storage.transfer_kw or [0] * 3, storage.kvar or [0] * 3, strict=True
        ):
            assert math.hypot(storage.power_kw / 3 + transfer, kvar) <= 2 + 1e-9


@pytest.mark.parametrize(("soc", "grid_kw", "end_soc"), [(0.5, 0.0, 0.492), (0.2, 0.08, 0.2)])
def test_circulating_power_costs_the_cells_or_else_the_grid(soc, grid_kw, end_soc):
    storage = Storage(LINEAR, 3, soc)
    storage.run(0.0, (2, -1, -1), (), hours=1)  # 4 kW through the legs, at 2 %
    assert (storage.power_kw, storage.soc, storage.loss_kw) == pytest.approx(
        (grid_kw, end_soc, 0.08)
    )


def test_a_state_below_the_minimum_is_kept_and_not_discharged():
    storage = Storage(LINEAR, 1, 0.1)
    storage.run(-3, (), (), hours=1)
    assert (storage.power_kw, storage.soc) == (0, 0.1)


def test_a_phase_transfer_is_scaled_as_a_whole_and_leaves_the_rest_for_reactive_power():
    transfer, kvar = fit_phases(15, 3, 6, (6, -3, -3), (9, 9, -1))
    assert transfer == pytest.approx((3, -1.5, -1.5))
    assert kvar == pytest.approx((0, math.sqrt(25 - 0.25), -1))


@pytest.mark.parametrize(("pv_kw", "kvar"), [(0, 0), (2, 1.5), (4.8, 1.4), (5, 0)])
def test_inverter_reactive_limit(pv_kw, kvar):
    assert PvInverter(5, 0.8).kvar_limit(pv_kw) == pytest.approx(kvar)
