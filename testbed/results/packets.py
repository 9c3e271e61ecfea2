"""The per-slot record as a flat table of transmissions."""

from typing import Any

import numpy as np
import pyarrow as pa

_SCHEMA = pa.schema(
    {
        "replica": pa.int32(),
        "slot": pa.int64(),
        "node": pa.string(),
        "channel": pa.int8(),
        "level": pa.int8(),
        "arrived": pa.int64(),
        "delivered": pa.bool_(),
        "delay": pa.int64(),
    }
)


def packet_table(record: pa.Table, names: list[str]) -> pa.Table:
    """`delivered` marks the one transmission by which a packet got through, even if it was announced late."""
    if not len(record):
        return _SCHEMA.empty_table()
    record = record.filter(record["void"].is_null())
    rows, senders = rows_of(record["senders"]), entries(record["senders"])
    slots = record["slot"].to_numpy()[rows]
    delivered, delays = entries(record["delivered"]), entries(record["delays"]).copy()
    arrived = slots - delays + 1
    if "late_senders" in record.column_names:
        # Each slot has one row, and they are in order. So `ago` slots before is `ago` rows before.
        new = entries(record["late_delivered"])
        sent_in = rows_of(record["late_senders"]) - entries(record["late_ago"])
        wanted = (sent_in * len(names) + entries(record["late_senders"]))[new]
        late = np.searchsorted(rows * len(names) + senders, wanted)
        delivered[late], delays[late] = True, entries(record["late_delays"])[new]
    columns = [
        record["replica"].to_numpy()[rows],
        slots,
        pa.array(names).take(senders),
        entries(record["channels"]),
        entries(record["levels"]),
        arrived,
        delivered,
        pa.array(delays, mask=~delivered),
    ]
    return pa.table(columns, schema=_SCHEMA)


def rows_of(lists: pa.ChunkedArray) -> Any:
    """The row of each of the `entries` of a column of lists."""
    return np.repeat(np.arange(len(lists)), lists.combine_chunks().value_lengths().to_numpy())


def entries(lists: pa.ChunkedArray) -> Any:
    return lists.combine_chunks().flatten().to_numpy(zero_copy_only=False)
