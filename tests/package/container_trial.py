"""`make containers`: builds both images with buildah, and runs a short trial between containers.

It needs no engine and pulls no image. Each container gets the image, user, mounts, command and
health check that the Compose file gives it. `docs/containers.md` says what this does not show.
"""

import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil
import yaml

from feederflex.api.deploy import deploy
from tests.package.requirements import HEAVY
from tests.sims.deployment.rig import ROOT, STREET, free_addresses

BASE = "feederflex-base"
STEPS, SPEED = 45, 60


def run(*words: object) -> str:
    done = subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout}\nfailed: {' '.join(map(str, words))}")
    return done.stdout.strip()


def check(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED  {claim}")
    print(f"ok      {claim}", flush=True)


def within(limit_s: float, condition: Callable[[], object]) -> bool:
    deadline = time.monotonic() + limit_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True


@contextmanager
def storage(folder: Path) -> Iterator[list[str]]:
    """The buildah command, with a store of its own so that the machine's images are untouched."""
    buildah = ["buildah", "--root", str(folder / "images"), "--runroot", str(folder / "run")]
    try:
        yield buildah
    finally:
        run(*buildah, "rm", "--all")
        run(*buildah, "rmi", "--all", "--force")
        if str(folder / "images/overlay") in Path("/proc/self/mounts").read_text():
            run("umount", folder / "images/overlay")


def bootstrap(rootfs: Path) -> None:
    """This machine's release of Debian, from the mirror that its apt uses."""
    if rootfs.exists():
        return
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    only = "Origin: Debian", f"Codename: {release}"
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", *only).split()
    draft = rootfs.with_suffix(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    packages = "--include=python3,python3-venv,ca-certificates"
    run("debootstrap", "--variant=minbase", packages, release, draft, *mirrors[:1])
    for archive in draft.glob("var/cache/apt/archives/*.deb"):
        archive.unlink()
    draft.rename(rootfs)


def build(buildah: list[str], work: Path) -> None:
    print("Making the base", flush=True)
    bootstrap(work / "rootfs")
    python = "python{}.{}".format(*sys.version_info)
    check((work / "rootfs/usr/bin" / python).exists(), f"the base has {python}, as the wheels need")
    container = run(*buildah, "from", "scratch")
    run(*buildah, "add", "--quiet", container, work / "rootfs", "/")
    run(*buildah, "commit", "--quiet", "--rm", "--format", "docker", container, BASE)

    # Fetched out here, where pip has the machine's index, proxy and certificates.
    print("Fetching wheels", flush=True)
    wheels, pinned = work / "wheels", ("-c", ROOT / "constraints.txt")
    wanted = "-r", ROOT / "agents/requirements.txt", "hatchling", ROOT
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "-w", wheels, *pinned, *wanted)

    options = ["--isolation=chroot", "--format=docker", "--pull-never", f"-v={wheels}:/wheels:ro"]
    for argument in f"BASE={BASE}", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels":
        options += ["--build-arg", argument]
    for target, image in ("agent", "feederflex-agent"), ("full", "feederflex"):
        print(f"Building {image}", flush=True)
        run(*buildah, "build", *options, "--target", target, "--tag", image, ROOT)
    print(run(*buildah, "images", "--format", "{{.Name}} {{.Size}}"), flush=True)


class Container:
    """A service of the Compose file."""

    def __init__(self, buildah: list[str], folder: Path, name: str, service: dict[str, Any]):
        self.log = folder.parent / f"{name}.log"
        self.folder = folder / service["volumes"][0]["source"]
        image = json.loads(run(*buildah, "inspect", "--type", "image", service["image"]))
        self.config = image["Docker"]["config"]
        self._command = self.config["Entrypoint"] + service["command"]
        self._health = service["healthcheck"]["test"][1:]
        self._run = [*buildah, "run", "--isolation=chroot", f"--user={service['user']}"]
        for volume in service["volumes"]:
            access = "ro" if volume.get("read_only") else "rw"
            self._run += ["-v", f"{folder / volume['source']}:{volume['target']}:{access}"]
        self._run += [run(*buildah, "from", "--pull-never", service["image"]), "--"]
        run("chown", "-R", service["user"], self.folder)

    def start(self) -> None:
        with self.log.open("ab") as log:
            words = self._run + self._command
            self.process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def execute(self, *words: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([*self._run, *words], capture_output=True, text=True, check=False)

    def healthy(self) -> bool:
        return self.execute(*self._health).returncode == 0

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.execute(*self._health, "--json").stdout))

    def stop(self, number: int = signal.SIGKILL) -> int:
        """As an engine does, signal the service itself, which is the last of buildah's children."""
        if self.process.poll() is None:
            buildah = psutil.Process(self.process.pid)
            [buildah, *buildah.children(recursive=True)][-1].send_signal(number)
        return self.process.wait(60)


def inspect_home(home: Container) -> None:
    check(home.execute("id", "-u").stdout.strip() not in ("", "0"), "a home does not run as root")
    secrets = home.execute("find", "/", "-path", "/proc", "-prune", "-o", "-name", "secret.key")
    seen = set(secrets.stdout.split()) - {"/proc"}
    check(seen == {"/service/secret.key"}, "it sees no secret but its own")
    writes = [home.execute("touch", f"/service/{name}").returncode for name in ("x", "state/x")]
    check(writes == [1, 0], "of its folder, it can write to state/ alone")
    probe = f"from importlib.util import find_spec; print(any(map(find_spec, {HEAVY})))"
    check(home.execute("python", "-c", probe).stdout == "False\n", f"it lacks {', '.join(HEAVY)}")
    check(not home.healthy(), "its health check fails before it starts")


def trial(buildah: list[str], folder: Path) -> None:
    scenario = {"mode": "distributed", "days": STEPS / 1440, "overrides": STREET}
    made = deploy("european-lv", folder, speed=SPEED, **free_addresses(), **scenario)
    services = yaml.safe_load(Path(made["compose"]).read_text())["services"]
    everyone = [Container(buildah, folder, *each) for each in services.items()]
    coordinator, plant, *homes = everyone
    for image, each in ("full", plant), ("agent", homes[0]):
        declared = each.config["Healthcheck"] and each.config["User"] == "10001:10001"
        check(declared, f"the {image} image has a health check, and a user other than root")
    inspect_home(homes[0])

    with ExitStack() as stack:
        for each in *homes, coordinator:
            each.start()
            stack.callback(each.stop)
        check(all(within(90, each.healthy) for each in (*homes, coordinator)), "all are healthy")
        plant.start()
        stack.callback(plant.stop)
        check(within(90, plant.healthy), "so is the plant")
        joined = within(30, lambda: set(coordinator.status()["members"]) == set(made["homes"]))
        check(joined, f"all {len(homes)} homes join the coordinator")
        homes[0].stop()
        check(not homes[0].healthy(), "a killed home fails its health check")
        homes[0].start()
        check(within(30, homes[0].healthy), "and passes it once it is started again")
        check(plant.process.wait(STEPS * 60 / SPEED + 60) == 0, "the plant ends with status 0")
        statuses = {each.stop(signal.SIGTERM) for each in (*homes, coordinator)}
        check(statuses == {0}, "the others end with status 0 on SIGTERM")

    [file] = plant.folder.glob("state/runs/*/summary.json")
    summary = json.loads(file.read_text())
    check(summary["steps"] == STEPS, f"the run has {STEPS} steps")
    check(summary["reactive_kvarh"] > 0, f"homes gave {summary['reactive_kvarh']:.1f} kvarh")


def main(work: Path) -> None:
    if os.geteuid() or not all(map(shutil.which, ("buildah", "debootstrap"))):
        sys.exit("This needs root, and Debian's packages buildah and debootstrap.")
    work.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="trial-", dir=work))
    print(f"The deployment and its logs will be in {folder}", flush=True)
    with storage(folder) as buildah:
        build(buildah, work)
        trial(buildah, folder / "street")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
