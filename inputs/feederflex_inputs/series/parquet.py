"""A Parquet file as a table, so that it is understood just as the same table is in CSV."""

import json
import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.calendar_text import DATED
from feederflex_inputs.series.cells import Table
from feederflex_inputs.series.options import MAX_SERIES, Source
from feederflex_inputs.series.unpacking import Content, require_unpackable
from feederflex_physics.errors import InputError

_NUMBER_BYTES, _TEXT_BYTES = 8, 32  # what a cell is counted as


def parquet_table(content: Content) -> Table:
    source = content.source
    try:
        with content.seekable() as file:
            columns = _columns(source, file)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise source.fault(f"not readable as Parquet: {error!s:.200}") from None
    if not columns:
        raise source.fault("has no rows")
    body = pd.DataFrame({k: cells for k, (_, cells) in enumerate(columns)})
    body.index = pd.RangeIndex(1, len(body) + 1)
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name, _ in columns]
    dated = (
        k
        for k in range(len(names))
        if body[k].dtype == object and DATED.match(str(body[k].iloc[0]))
    )
    return Table(source, [names], [], body, ".", next(dated, None))


def _columns(source: Source, file: Any) -> list[tuple[str, Any]]:
    about = pq.read_metadata(file)
    if not about.num_rows:
        return []
    if about.num_columns > MAX_SERIES + 10:
        raise source.fault(f"more than the limit of {MAX_SERIES:,} series")
    schema = about.schema.to_arrow_schema()
    fields = [f for f in schema if not (pa.types.is_nested(f.type) or "binary" in str(f.type))]
    if skipped := [name for name in schema.names if name not in {f.name for f in fields}]:
        source.note(f"skipped, as lists, records or bytes: {listed(skipped)}")
    row_bytes = sum(_NUMBER_BYTES if _is_number(f.type) else _TEXT_BYTES for f in fields)
    pages = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    require_unpackable(source, max(pages, about.num_rows * row_bytes))
    # As a dictionary, a long text in every row is held once.
    texts = [f.name for f in fields if "string" in str(f.type)]
    reader = pq.ParquetFile(file, metadata=about, read_dictionary=texts)
    table = reader.read([f.name for f in fields], use_threads=False)
    # pandas keeps an index as the last columns.
    index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    named = sorted(
        zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index
    )
    return [(name, _cells(column)) for name, column in named]


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _cells(column: Any) -> Any:
    """Numbers as they are, and all else as the text that a CSV file would hold."""
    if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    if _is_number(column.type):
        return column.to_numpy()
    coded = column.dictionary_encode().unify_dictionaries().combine_chunks()
    distinct = coded.dictionary
    if pa.types.is_timestamp(distinct.type) and distinct.type.tz:
        distinct = pc.strftime(distinct, "%Y-%m-%d %H:%M:%S%Ez")
    texts = pd.array([*distinct.cast(pa.string()).to_pylist(), None], object).to_numpy()
    return texts[coded.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
