"""The one-minute files of the reference data, and how minute detail compares with them."""

import numpy as np

from feederflex_inputs.minute_detail import Appliances, Clouds
from feederflex_physics.profile import Profile

FIGURES = "ramp 90 %", "ramp 99 %", "peak 90 %", "peak 99 %"


def quarter_hours(minutes):
    return Profile(0.0, 900.0, minutes.reshape(-1, 15).mean(axis=1))


def detail(source):
    return source.means(np.arange(0, source.coarse.end_s + 1, 60.0))


def figures(rows, chosen):
    """Quantiles of the change in a minute, and of a quarter hour's highest over its mean."""
    rows = np.atleast_2d(rows)
    ramps = np.abs(np.diff(rows))[:, chosen[1:]]
    quarters = rows[:, chosen].reshape(-1, 15)
    peaks = quarters.max(axis=1) - quarters.mean(axis=1)
    return np.r_[np.quantile(ramps, [0.9, 0.99]), np.quantile(peaks, [0.9, 0.99])]


def loads(shared, numbers):
    """Measured and made figures in kW, for these of the IEEE European feeder's 100 profiles."""
    folder = shared / "data/feeders/ieee_european_lv/Daily_1min_100profiles"
    true = np.array([np.loadtxt(folder / f"load_profile_{k}.txt") for k in numbers])
    made = [detail(Appliances(quarter_hours(row), 0, str(k))) for k, row in enumerate(true)]
    return figures(true, np.ones(1440, bool)), figures(made, np.ones(1440, bool))


def midc(shared):
    return np.loadtxt(shared / "data/solar/midc_20181014.txt", delimiter=",", skiprows=1, usecols=2)


def serf(shared):
    file = shared / "data/solar/serf_east_1min_ac_power.csv"
    watts = np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)
    return watts[27 : 27 + 42 * 60]  # whole hours, from 05:00


def midc_clear_sky():
    """Haurwitz's model in W/m², at Golden (39.74 N) on 14 October, when noon is at 11:47 MST."""
    latitude, declination = np.radians([39.74, -8.2])
    hour_angle = np.radians((np.arange(1440) - 707) / 4)
    height = np.sin(latitude) * np.sin(declination)
    height = (height + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)).clip(1e-3)
    return quarter_hours(1098 * height * np.exp(-0.057 / height))


def sun(true, peak, parity, clear=None, seeds=20):
    """Measured and made figures in % of `peak`, over the even (0) or odd (1) hours of daylight.

    With `clear`, the quarter hours are first smoothed, as modelled data are.
    """
    true = 100 * true.clip(0) / peak
    coarse = quarter_hours(true)
    chosen = (np.arange(len(true)) // 60 % 2 == parity) & np.repeat(coarse.values > 2, 15)
    if clear:
        smooth = np.convolve(coarse.values, np.array([1, 6, 15, 20, 15, 6, 1]) / 64, "same")
        coarse, clear = Profile(0.0, 900.0, smooth), clear.scaled(100 / peak)
    made = [figures(detail(Clouds(coarse, k, "home", 100, clear)), chosen) for k in range(seeds)]
    return figures(true, chosen), np.median(made, axis=0)
