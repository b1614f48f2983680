"""The time zone of a Parquet column. Parquet stores UTC, and writers keep the zone in a footer."""

import json
from base64 import b64decode
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo


def column_zone(footer: dict[bytes, bytes], column: int) -> tzinfo:
    """Give the zone that Arrow or pandas noted for a column of time stamps, or else UTC."""
    for read in (_arrow_zone, _pandas_zone):
        with suppress(LookupError, ValueError, TypeError, OSError):
            name = read(footer, column)
            if name[0] in "+-":
                return datetime.strptime(name, "%z").tzinfo or UTC
            return ZoneInfo(name)
    return UTC


def _pandas_zone(footer: dict[bytes, bytes], column: int) -> str:
    return str(json.loads(footer[b"pandas"])["columns"][column]["metadata"]["timezone"])


def _arrow_zone(footer: dict[bytes, bytes], column: int) -> str:
    """Follow Message.header, Schema.fields, Field.type and Timestamp.timezone in a FlatBuffer."""
    data = b64decode(footer[b"ARROW:schema"])[8:]

    def number(at: int, size: int = 4) -> int:
        return int.from_bytes(data[at : at + size], "little", signed=True)

    def follow(table: int, slot: int) -> int:
        at = table + number(table - number(table) + 4 + 2 * slot, 2)
        return at + number(at)

    entry = follow(follow(number(0), 2), 1) + 4 + 4 * column
    name = follow(follow(entry + number(entry), 3), 1)
    return data[name + 4 : name + 4 + number(name)].decode()
