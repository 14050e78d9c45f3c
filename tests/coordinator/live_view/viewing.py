"""A short street with awkward names, made-up moments of it, and a plain HTTP client."""

import csv
import shutil
import socket
from contextlib import closing
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from feederflex_coordinator.live_view.frame import Moment
from feederflex_coordinator.runtime.overview import MemberView, Overview
from feederflex_protocols.messages import Hello, Report
from tests.sims.deployment.rig import ROOT, STREET

NAMES = ["<img src=x onerror=alert(1)>", '</script><b>"Müller" \\ & co']
NOW_S = 1.5e9


def street_overrides(folder):
    street = shutil.copytree(ROOT / "examples/street", folder / "street")
    with (street / "homes.csv").open("w", encoding="utf-8", newline="") as file:
        rows = zip(NAMES, ("mill", "school"), "ab", strict=True)
        csv.writer(file).writerows([("name", "bus", "phase"), *rows])
    return STREET | {"feeder.source": str(street), "battery.homes": "none"}


def member(feeder, name, voltage_pu=1.0, kw=0.0, silent_s=0.0, **more):
    phases = tuple(feeder.network.port_phase[feeder.network.ports_of[name]].tolist())
    powers = (kw,) * len(phases), (0.0,) * len(phases)
    report = Report(name, NOW_S - silent_s, (voltage_pu,) * len(phases), *powers, *powers)
    present = silent_s < feeder.command_lifetime_s
    view = MemberView(Hello(name, phases), present, NOW_S - silent_s, 0.0, report, None, None)
    return view._replace(**more)


def moment(feeder, *members, now_s=NOW_S, readings=None, events=(), suspects=None):
    views = {each.hello.household: each for each in members}
    names, counts = feeder.network.households, {"member.joined": 2}
    overview = Overview(now_s, 1, "", names, views, 7, 0.25, 0.0, counts, suspects or {})
    return Moment(overview, readings or {}, events)


def fetch(address, path, method="GET", **headers):
    with closing(HTTPConnection(address, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def metrics(address):
    """By name and then labels' values, as the official parser reads them."""
    families = text_string_to_metric_families(fetch(address, "/metrics")[1].decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def stall(address, sent):
    """A client that sends this, and then neither writes nor reads."""
    host, port = address.split(":")
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.settimeout(60)
    client.connect((host, int(port)))
    client.sendall(sent)
    return client
