"""Write the bundled profiles from SimBench's wheel.

pip download --no-deps simbench==1.6.3
python inputs/scripts/extract_simbench.py simbench-1.6.3-py3-none-any.whl
"""

import sys
import zipfile
from pathlib import Path

import pandas as pd

FOLDER = "simbench/networks/1-complete_data-mixed-all-0-sw"
COLUMNS = {
    "LoadProfile.csv": {f"H0-{kind}_pload": f"H0-{kind}" for kind in "ABCGL"},
    "RESProfile.csv": {"PV3": "PV3"},
}
TARGET = Path(__file__).parents[1] / "feederflex_inputs" / "data" / "simbench_2016.parquet"


def extract(wheel: Path) -> pd.DataFrame:
    """The time column is dropped: its labels follow daylight saving, but the rows are even."""
    with zipfile.ZipFile(wheel) as archive:
        tables = [
            pd.read_csv(archive.open(f"{FOLDER}/{file}"), sep=";", usecols=list(names)).rename(
                columns=names
            )
            for file, names in COLUMNS.items()
        ]
    return pd.concat(tables, axis=1)


if __name__ == "__main__":
    extract(Path(sys.argv[1])).to_parquet(TARGET, compression="zstd", compression_level=19)
