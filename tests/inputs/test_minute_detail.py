import numpy as np
import pytest

from feederflex_inputs.minute_detail import Appliances, Clouds
from feederflex_physics.profile import Profile
from tests.inputs import minute_files as measured

PEAK_KW = 5.0
CLEAR_KW = PEAK_KW * np.sin(np.pi * (np.arange(96 * 3) % 96 - 24) / 48).clip(0)
CLOUDY_KW = CLEAR_KW * np.random.default_rng(0).uniform(0.2, 1, len(CLEAR_KW))
START_S = 1_465_516_800.0


def minutes(source, first=0, last=3 * 1440):
    return source.means(START_S + 60.0 * np.arange(first, last + 1))


def appliances(name="a", seed=0, step_s=900.0):
    return Appliances(Profile(START_S, step_s, CLOUDY_KW), seed, name)


def clouds(name="a", seed=0, step_s=900.0, values=CLOUDY_KW):
    coarse, clear = (Profile(START_S, step_s, each) for each in (values, CLEAR_KW))
    return Clouds(coarse, seed, name, PEAK_KW, clear)


@pytest.mark.parametrize("step_s", [120.0, 450.0, 900.0, 3600.0])
@pytest.mark.parametrize("make", [appliances, clouds])
def test_each_interval_keeps_its_energy(make, step_s):
    source, edges_s = make(step_s=step_s), START_S + step_s * np.arange(len(CLOUDY_KW) + 1)
    fine_kw = source.means(np.arange(START_S, edges_s[-1] + 1, 30.0))
    assert fine_kw.reshape(len(CLOUDY_KW), -1).mean(axis=1) == pytest.approx(CLOUDY_KW, abs=1e-9)
    assert fine_kw.min() >= 0
    assert fine_kw.std() > CLOUDY_KW.std()


@pytest.mark.parametrize("make", [appliances, clouds])
def test_values_follow_from_the_seed_and_not_from_the_span(make):
    whole = minutes(make())
    assert minutes(make(), 2017, 2203) == pytest.approx(whole[2017:2203], abs=1e-12)
    assert not np.allclose(minutes(make(seed=1)), whole)


def test_pv_stays_under_its_peak_and_is_dark_at_night():
    fine_kw = minutes(clouds())
    assert fine_kw.max() <= PEAK_KW
    assert not fine_kw[np.repeat(CLOUDY_KW == 0, 15)].any()


def test_a_clear_day_stays_calm():
    steepest_kw = PEAK_KW * np.pi / 720  # the sine's own slope, in a minute
    ramps_kw = np.abs(np.diff(minutes(clouds(values=CLEAR_KW), 7 * 60, 17 * 60)))
    assert ramps_kw.max() < 1.5 * steepest_kw


def test_homes_share_their_clouds_and_not_their_appliances():
    def likeness(make):
        inside = [minutes(make(name)) - np.repeat(CLOUDY_KW, 15) for name in "abcdef"]
        return np.corrcoef(inside)[np.triu_indices(6, 1)]

    assert likeness(clouds).min() > 0.9
    assert likeness(appliances).max() < 0.2


def test_a_negative_value_is_left_as_it_is():
    source = Appliances(Profile(START_S, 900.0, np.array([1.0, -2.0, 3.0])), 0, "a")
    assert minutes(source, 15, 30) == pytest.approx(-2)


def test_ramps_and_peaks_are_near_those_of_data_that_were_not_fitted_to(shared):
    """The constants were fitted to profiles 1 to 50, and to the even hours of the sun."""
    midc, clear = measured.midc(shared), measured.midc_clear_sky()
    cases = {
        "loads": (measured.loads(shared, range(51, 101)), 2),
        "SERF": (measured.sun(measured.serf(shared), 5000, 1), 1.5),
        "MIDC": (measured.sun(midc, 1000, 1), 2),
        "MIDC, smoothed": (measured.sun(midc, 1000, 1, clear), 2.5),
    }
    for name, ((true, made), factor) in cases.items():
        print(name, dict(zip(measured.FIGURES, np.c_[true, made].round(2).tolist(), strict=True)))
        assert np.abs(np.log(made / true)).max() < np.log(factor), name
