"""The Compose file and the systemd units that keep a deployment's services running.

Neither holds an address or a path of this machine: a service finds all that in its own folder. So
Compose uses the host's network and publishes no port, and the configs alone say who may connect.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from feederflex_protocols.files.ownership import is_ours, starts_with
from feederflex_protocols.files.private import write_file

COMPOSE_FILE, UNITS_FOLDER = "compose.yaml", "systemd"
IMAGE_USER = "10001:10001"  # as in the Dockerfile
HEADING = "# Written by `feederflex deploy`, which replaces it when run with --force.\n"
# Each check starts an interpreter, and one machine may run a whole street.
_CHECK_EVERY_S, _CHECKS_MISSED = 60, 3
_MAX_SHOWN_CHARACTERS = 100

_COMPOSE = f"""{HEADING}
x-service: &service
  pull_policy: never  # the images are built from the Dockerfile, and none is published
  network_mode: host
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  logging: {{driver: local}}  # which rotates
  healthcheck:
    test: [CMD, feederflex, status, /service]
    interval: {_CHECK_EVERY_S}s
    timeout: 30s
    retries: {_CHECKS_MISSED}
    start_period: {_CHECK_EVERY_S}s

services:"""

_CONTAINER = """
  {name}:
    <<: *service
    image: {image}
    command: [{role}, /service]
    user: "{user}"
    restart: {restart}
    labels: {{feederflex.name: {title}}}
    volumes:
      - {{type: bind, source: ./{folder}, target: /service, read_only: true}}
      - {{type: bind, source: ./{folder}/state, target: /service/state}}
"""

_UNIT = """{heading}# Its folder is {folder}. Copy that, with `cp -rp`, to /var/lib/{name}.

[Unit]
Description=feederflex {role} "{title}"
After=network.target
StartLimitIntervalSec=0

[Service]
Type=exec
# While `status` passes, the loop feeds the watchdog. So a service that stalls is restarted.
ExecStart=/bin/sh -c '\\
  while sleep {every_s}; do \\
    feederflex status --alive %S/{name} >/dev/null && systemd-notify WATCHDOG=1; \\
  done & \\
  exec feederflex {role} %S/{name}'
WatchdogSec={watchdog_s}
NotifyAccess=all
Restart={restart}
RestartSec=5
TimeoutStopSec=30
SyslogIdentifier={name}
Environment=OPENBLAS_NUM_THREADS=1

# A user of its own, from whom the other services' folders are hidden.
DynamicUser=yes
StateDirectory={name}
StateDirectoryMode=0700
ProtectHome=yes
ProtectProc=invisible
PrivateDevices=yes
CapabilityBoundingSet=
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
RestrictNamespaces=yes

[Install]
WantedBy=multi-user.target
"""


@dataclass(frozen=True)
class Service:
    """`name` and the relative `folder` are safe in any file. `title` is a user's text."""

    role: str
    name: str
    folder: str
    title: str

    @property
    def ends(self) -> bool:
        """The plant exits with 0 when the scenario is over, and must not then play it again."""
        return self.role == "plant"


def write_compose(folder: Path, services: Sequence[Service]) -> None:
    containers = (
        _CONTAINER.format(
            name=service.name,
            image="feederflex-agent" if service.role == "agent" else "feederflex",
            role=service.role,
            user=_user_for(folder / service.folder),
            restart="on-failure" if service.ends else "unless-stopped",
            title=_compose_text(service.title),
            folder=service.folder,
        )
        for service in services
    )
    write_file(folder / COMPOSE_FILE, (_COMPOSE + "".join(containers)).encode())


def write_units(folder: Path, services: Sequence[Service]) -> None:
    """The units of services that are no longer deployed are removed."""
    units = folder / UNITS_FOLDER
    units.mkdir(exist_ok=True)
    for earlier in units.glob("feederflex-*.service"):
        if is_ours(earlier, starts_with(HEADING)):
            earlier.unlink()
    for service in services:
        name = f"feederflex-{service.name}"
        text = _UNIT.format(
            heading=HEADING,
            name=name,
            role=service.role,
            folder=service.folder,
            title=_unit_text(service.title),
            every_s=_CHECK_EVERY_S,
            watchdog_s=_CHECK_EVERY_S * _CHECKS_MISSED + _CHECK_EVERY_S // 2,
            restart="on-failure" if service.ends else "always",
        )
        write_file(units / f"{name}.service", text.encode())


def _user_for(folder: Path) -> str:
    """Only its owner can read a service's folder. Root's must be handed to the images' user."""
    facts = folder.stat()
    return f"{facts.st_uid}:{facts.st_gid or facts.st_uid}" if facts.st_uid else IMAGE_USER


def _compose_text(text: str) -> str:
    """As a YAML string in which Compose finds no variable."""
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return '"' + "".join(escaped).replace("$", "$$") + '"'


def _unit_text(text: str) -> str:
    """For a description, which has no escapes but for `%`, and is one line of limited length."""
    shown = (c if c.isprintable() else " " for c in text[:_MAX_SHOWN_CHARACTERS])
    return "".join(shown).replace("%", "%%")
