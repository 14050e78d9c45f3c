"""A control round with 1,000 encrypted agents, and the services' memory over a simulated month."""

import asyncio
import multiprocessing
import resource
from contextlib import closing
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

import psutil
import zmq

import feederflex
from benchmarks.timing import race, show
from feederflex_coordinator.runtime.gateway import Gateway
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import encode
from feederflex_protocols.keys import KeyPair, as_z85
from feederflex_protocols.links.secure import Server
from feederflex_protocols.messages import Command, Report, Request

AGENTS, ROUNDS = 1000, 30


def serve_ours(pipe: Connection, keys: KeyPair, allowed: dict[str, str]) -> None:
    """The coordinator's messaging: key check, rate limit, decoding, validation and encoding."""

    def complain(*words: str) -> None:
        raise AssertionError(words)

    async def serve() -> None:
        with closing(Server("tcp://127.0.0.1:*", keys, complain)) as server:
            server.allow(allowed)
            gateway = Gateway(server, Clock(), 1000, complain)
            pipe.send(server.endpoint)
            request = Request(shift_kw=(1.0, -0.5, -0.5), pv_kvar=0.8)
            await gateway.listen(
                lambda report: gateway.send([(report.household, Command(1, 1, 300.0, request))])
            )

    asyncio.run(serve())


def serve_echo(pipe: Connection, keys: KeyPair | None) -> None:
    socket = zmq.Context().socket(zmq.ROUTER)
    socket.backlog = 1024
    if keys:
        socket.curve_server, socket.curve_secretkey = True, as_z85(keys.secret)
    socket.bind("tcp://127.0.0.1:*")
    pipe.send(socket.getsockopt_string(zmq.LAST_ENDPOINT))
    while True:
        socket.send_multipart(socket.recv_multipart())


def connect(
    context: zmq.Context, endpoint: str, server: KeyPair | None, own: KeyPair
) -> zmq.Socket:
    socket = context.socket(zmq.DEALER)
    socket.rcvtimeo = 120_000
    if server:
        socket.curve_serverkey = as_z85(server.public)
        socket.curve_publickey, socket.curve_secretkey = as_z85(own.public), as_z85(own.secret)
    socket.connect(endpoint)
    return socket


def exchange(sockets: list[zmq.Socket], reports: list[bytes]) -> None:
    for socket, report in zip(sockets, reports, strict=True):
        socket.send(report)
    for socket in sockets:
        socket.recv()


def control_round() -> None:
    """Every agent sends a report and gets an answer. The servers take turns, round by round."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16 * AGENTS), most_files))
    keys, homes = KeyPair.generate(), {f"home{k}": KeyPair.generate() for k in range(AGENTS)}
    three = (1.01, 1.02, 1.03)
    reports = [encode(Report(name, 60.0, *[three] * 5)) for name in homes]
    servers = {
        "ours": (serve_ours, keys, {name: own.public for name, own in homes.items()}),
        "encrypted echo": (serve_echo, keys),
        "plain echo": (serve_echo, None),
    }
    spawn, context = multiprocessing.get_context("spawn"), zmq.Context()
    context.max_sockets = 4 * AGENTS
    processes, sockets = [], {}
    try:
        for label, (serve, *arguments) in servers.items():
            here, there = spawn.Pipe()
            processes.append(spawn.Process(target=serve, args=(there, *arguments), daemon=True))
            processes[-1].start()
            endpoint = here.recv()
            sockets[label] = [connect(context, endpoint, arguments[0], k) for k in homes.values()]
        rounds = {label: partial(exchange, own, reports) for label, own in sockets.items()}
        for each in rounds.values():  # the handshakes
            each()
        before_s = list(map(processor_s, processes))
        wall_s = race(rounds, 1, ROUNDS)
        busy_s = {
            label: (processor_s(process) - start_s) / (ROUNDS + 1)
            for label, process, start_s in zip(servers, processes, before_s, strict=True)
        }
    finally:
        context.destroy(linger=0)
        for process in processes:
            process.kill()
            process.join()
    for title, seconds in ("a round", wall_s), ("the server's processor time", busy_s):
        ours_s, *others_s = seconds.values()
        ratios = " and ".join(f"{ours_s / each:.2f}" for each in others_s)
        show(f"{AGENTS:,} agents, {title}", seconds, f"ours is {ratios} times theirs")


def processor_s(process: BaseProcess) -> float:
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def month() -> None:
    """Resident memory of the services. The step is long, so that the month is short."""
    sizes_mb: dict[str, list[float]] = {}

    def sample(done: int, total: int) -> None:
        if done % (total // 5) == 0:
            for child in psutil.Process().children():
                if role := next((w for w in child.cmdline() if w.endswith(".runtime.main")), None):
                    sizes_mb.setdefault(role, []).append(child.memory_info().rss / 1e6)

    feederflex.trial(
        "cigre-lv",
        mode="distributed",
        days=30,
        overrides={"time.step_s": 1800, "agent.forecast": "persistence"},
        clock="wall",
        speed=40_000,
        workers=1,
        progress=sample,
    )
    for role, sizes in sizes_mb.items():
        shown = ", ".join(f"{size:.1f}" for size in sizes)
        print(f"  {role.partition('.')[0]}, every 6 days: {shown} MB")


def main() -> None:
    control_round()
    month()
