"""What an input may not exceed. Each limit is far above real files, and bounds time or memory."""

MOST_COLUMNS = 20_000  # Spark's CSV parser ends at 20,480.
MOST_RECORD_CHARACTERS = 1 << 26
MOST_JSON_LEVELS = 200
# A list takes two of the 100 levels that Parquet's readers allow.
MOST_TYPE_LEVELS = 48
MOST_WORKBOOK_BYTES, MOST_WORKBOOK_CELLS = 1 << 29, 50_000_000
USUAL_UNPACKING = 200  # times the packed size


def most_unpacked(packed_bytes: int) -> int:
    return (1 << 28) + USUAL_UNPACKING * packed_bytes


def describe_unpacking(packed_bytes: int) -> str:
    return (
        f"it unpacks to over {most_unpacked(packed_bytes) >> 20:,} MiB, which is the limit for its "
        "size. If it is meant to, save it without compression."
    )
