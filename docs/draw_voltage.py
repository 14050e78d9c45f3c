"""Draws the README's picture from a comparison.

feederflex compare european-lv-field --out runs/readme
python docs/draw_voltage.py runs/readme > docs/images/voltage.svg
"""

import sys
from pathlib import Path

import pandas as pd

MODES = {"none": "#7d8896", "rule": "#c98500", "local-limit": "#0072b2", "distributed": "#009e73"}
ZONE, HOURS, VOLTAGES_PU, LIMIT_PU = "Europe/Berlin", (8, 19), (1.045, 1.14), 1.1
WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 830, 190, 42, 720, 22, 168


def x_of(hour: float) -> float:
    return round(LEFT + (RIGHT - LEFT) * (hour - HOURS[0]) / (HOURS[1] - HOURS[0]), 1)


def y_of(voltage_pu: float) -> float:
    low_pu, high_pu = VOLTAGES_PU
    return round(BOTTOM - (BOTTOM - TOP) * (voltage_pu - low_pu) / (high_pu - low_pu), 1)


def text(x: float, y: float, words: str, colour: str = "#56626f", anchor: str = "start") -> str:
    return f'<text x="{x}" y="{y:.1f}" fill="{colour}" text-anchor="{anchor}">{words}</text>'


def level(voltage_pu: float, style: str) -> str:
    return f'<path d="M{LEFT} {y_of(voltage_pu)}H{RIGHT}" {style}/>'


def curve(run: Path, colour: str) -> str:
    feeder = pd.read_parquet(run / "feeder.parquet")
    local = feeder["time"].dt.tz_convert(ZONE)
    hours = (local - local[0].normalize()) / pd.Timedelta(hours=1)
    shown = feeder["voltage_max_pu"].set_axis(hours).loc[HOURS[0] : HOURS[1]].map(y_of)
    # Only the ends of a level stretch need a point.
    shown = shown[(shown.diff() != 0) | (shown.diff(-1) != 0)]
    points = " ".join(f"{x_of(hour)},{y}" for hour, y in shown.items())
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.8"/>'


def picture(folder: Path) -> str:
    parts = [f'<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>']
    parts.append(text(4, 14, "Highest voltage at any home (pu)", "#24303c"))
    for pu in (1.06, 1.08, 1.1, 1.12):
        parts += [level(pu, 'stroke="#e6e9ed"'), text(4, y_of(pu) + 4, f"{pu:.2f}")]
    parts += [text(x_of(h), HEIGHT - 6, f"{h}:00", anchor="middle") for h in range(9, 19, 3)]
    parts.append(level(LIMIT_PU, 'stroke="#c0392b" stroke-dasharray="6 4"'))
    parts.append(text(RIGHT, y_of(LIMIT_PU) - 5, "limit", "#c0392b", "end"))
    for row, (mode, colour) in enumerate(MODES.items()):
        parts += [
            curve(folder / mode, colour),
            text(RIGHT + 16, 44 + 20 * row, f"&#8212; {mode}", colour),
        ]
    frame = f'width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}"'
    font = 'font-family="Helvetica, Arial, sans-serif" font-size="13"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame} {font}>', *parts, "</svg>"])


if __name__ == "__main__":
    print(picture(Path(sys.argv[1])))
