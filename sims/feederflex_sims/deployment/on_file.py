"""What an operator has on file of a street's tariff and equipment, which the log keeps."""

from feederflex_coordinator.runtime.feeder_file import BatteryOnFile, OnFile
from feederflex_sims.scenario.setup import Setup


def on_file(setup: Setup) -> OnFile:
    homes = [each.as_on_file for each in setup.homes]
    batteries = {
        home.name: BatteryOnFile(own.capacity_kwh, own.efficiency, home.preferences.wear_cost)
        for home in homes
        if (own := home.installation.battery)
    }
    return OnFile(setup.tariff, {home.name: home.installation.pv_kva for home in homes}, batteries)
