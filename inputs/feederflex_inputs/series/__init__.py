"""The one reader of time series: load, PV, irradiance and prices.

`reader.read_series` is the way in. A file is unpacked (`unpacking`) and becomes cells (`cells`,
`parquet`). The cells become readings (`layout`, or `epw`, `nem12` and `green_button`), their times
are placed in UTC (`timeline`), and each column becomes an evenly spaced `Series` (`even`).

What the file cannot settle is refused with the option that does. What is inferred is noted,
and so is every column that is left out.
"""
