"""Resident memory of the agents' processes in the busiest hours of a `distributed` trial."""

import psutil

import feederflex


def main() -> None:
    sizes_mb: list[float] = []

    def sample(done: int, total: int) -> None:
        if done == total:
            hosts = [c for c in psutil.Process().children() if "agent_host" in str(c.cmdline())]
            sizes_mb.extend(host.memory_info().rss / 1e6 for host in hosts)

    feederflex.trial(days=0.25, launch="processes", progress=sample)
    print(
        f"  {len(sizes_mb)} processes, an agent each: {min(sizes_mb):.0f} to {max(sizes_mb):.0f} MB"
    )
