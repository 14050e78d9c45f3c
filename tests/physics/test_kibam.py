import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from feederflex_physics.errors import InputError
from feederflex_physics.kibam import Kibam, KibamObserver, Wells

STEPS_HOURS = [1 / 3600, 10 / 3600, 1 / 60, 0.25, 1.0]


def system_matrix(model):
    """The model as two tanks joined by a pipe, whose flow follows the difference in level."""
    share = model.available_share
    pipe = model.recovery_per_hour * share * (1 - share)
    return pipe * np.array([[-1 / share, 1 / (1 - share)], [1 / share, -1 / (1 - share)]])


def well_sizes_kwh(model):
    return model.capacity_kwh * np.array([model.available_share, 1 - model.available_share])


def random_cases(seed, count):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        model = Kibam(rng.uniform(1, 50), rng.uniform(0.05, 0.99), 10 ** rng.uniform(-1, 2))
        wells = Wells(*(well_sizes_kwh(model) * rng.uniform(0, 1, 2)))
        yield model, wells, rng.uniform(-10, 10), rng.choice(STEPS_HOURS)


def test_step_matches_the_matrix_exponential():
    for model, wells, cell_kw, hours in random_cases(1, 100):
        augmented = np.zeros((3, 3))
        augmented[:2, :2], augmented[0, 2] = system_matrix(model), 1
        expected = expm(augmented * hours) @ [*wells, cell_kw]
        assert model.step(wells, cell_kw, hours) == pytest.approx(expected[:2], abs=1e-10)


def test_limits_just_reach_the_end_and_hold_throughout_the_step():
    for model, wells, _, hours in random_cases(2, 20):
        sizes, matrix = well_sizes_kwh(model), system_matrix(model)
        for cell_kw, end_kwh in zip(model.cell_limits_kw(wells, hours), (0, sizes[0]), strict=True):
            path = solve_ivp(
                lambda _, x, a=matrix, p=cell_kw: a @ x + [p, 0],
                (0, hours),
                wells,
                t_eval=np.linspace(0, hours, 30),
                rtol=1e-9,
                atol=1e-9,
            ).y.T
            assert path[-1, 0] == pytest.approx(end_kwh, abs=1e-6)
            assert np.all((path > -1e-6) & (path < sizes + 1e-6))


def test_limits_contain_zero_even_outside_the_wells():
    model = Kibam(10.0)
    assert model.cell_limits_kw(Wells(5.1, 5.0), 0.01)[1] == 0
    assert model.cell_limits_kw(Wells(-0.1, 0.0), 0.01)[0] == 0


def test_a_share_of_one_is_the_plain_integrator():
    model = Kibam(10.0, 1.0)
    wells = model.at_rest(4.0)
    assert model.step(wells, -3.0, 0.5) == (2.5, 0)
    assert model.cell_limits_kw(wells, 0.5) == (-8, 12)


def test_wells_at_rest_stay_so():
    model = Kibam(10.0, 0.7, 3.0)
    assert model.step(model.at_rest(4.0), 0.0, 5.0) == pytest.approx((2.8, 1.2))


def test_default_battery_tapers_in_the_last_few_percent_and_still_fills():
    model, hours = Kibam(10.0), 10 / 3600
    wells, taper_from_kwh = model.at_rest(0.0), math.inf
    for _ in range(3 * 360):
        cell_kw = min(5.0, model.cell_limits_kw(wells, hours)[1])
        if cell_kw < 5:
            taper_from_kwh = min(taper_from_kwh, wells.energy_kwh)
        wells = model.step(wells, cell_kw, hours)
    assert taper_from_kwh == pytest.approx(10 - 5 / 15, abs=0.02)
    assert wells.energy_kwh == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize("hours", STEPS_HOURS)
def test_observer_forgets_a_wrong_start_at_the_stated_rates(hours):
    model = Kibam(10.0, 0.6, 4.0)
    wells, observer = model.at_rest(5.0), KibamObserver(model, Wells(1.0, 3.0), gain_per_hour=6.0)
    for _ in range(round(1 / hours)):
        wells = model.step(wells, 2.0, hours)
        estimate = observer.update(2.0, hours, wells.energy_kwh)
    # At the start the total is 1 kWh short, and the available well 1.4 kWh under its share.
    assert wells.energy_kwh - estimate.energy_kwh == pytest.approx(math.exp(-6))
    assert wells[0] - estimate[0] == pytest.approx(0.6 * math.exp(-6) + 1.4 * math.exp(-4))


@pytest.mark.parametrize("hours", STEPS_HOURS)
def test_observer_follows_a_battery_that_differs_from_its_model(hours):
    plant, model = Kibam(10.0, 0.4, 10.0), Kibam(10.0)
    wells, observer = plant.at_rest(1.0), KibamObserver(model, model.at_rest(9.0))
    for believed_kw, error_kwh in [(4.0, 0.01), (4.0, 0.01), (-5.0, 0.01), (0.0, 1e-6)]:
        for _ in range(round(1 / hours)):
            wells = plant.step(wells, 0.9 * believed_kw, hours)
            estimate = observer.update(believed_kw, hours, wells.energy_kwh)
        assert estimate.energy_kwh == pytest.approx(wells.energy_kwh, abs=error_kwh)
    assert estimate.available_kwh / 5 == pytest.approx(wells.available_kwh / 4, abs=1e-4)


def test_observer_keeps_to_possible_states_whatever_it_is_told():
    rng = np.random.default_rng(3)
    for model, wells, _, _ in random_cases(4, 20):
        observer = KibamObserver(model, wells)
        for _ in range(50):
            estimate = observer.update(
                rng.uniform(-200, 200), rng.choice(STEPS_HOURS), rng.uniform(-20, 80)
            )
            assert min(estimate) >= 0
            assert np.all(estimate <= well_sizes_kwh(model) + 1e-12)


def test_observer_runs_on_its_model_without_a_report():
    model = Kibam(10.0)
    estimate = KibamObserver(model, model.at_rest(5.0)).update(2.0, 0.5, math.nan)
    assert estimate.energy_kwh == pytest.approx(6)


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: Kibam(0.0), "capacity_kwh"),
        (lambda: Kibam(10.0, 0.0), "available_share"),
        (lambda: Kibam(10.0, 1.1), "available_share"),
        (lambda: Kibam(10.0, 0.5, math.nan), "recovery_per_hour"),
        (lambda: KibamObserver(Kibam(10.0), Wells(1.0, 1.0), 0.0), "gain_per_hour"),
    ],
)
def test_impossible_parameters_are_refused(build, name):
    with pytest.raises(InputError, match=name):
        build()
