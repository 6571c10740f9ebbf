"""What a file may hold. Each limit is several times a whole 128-ray datacenter."""

from bilevel_vnt.errors import InputError

BYTES = 2**30  # of a file or of a folder's tables, packed or unpacked
RECORDS = {"racks": 100_000, "circuits": 500_000, "vms": 5_000_000, "links": 10_000_000}
TRACE_ROWS, TRACE_STEPS = 5_000_000, 100_000  # of all tables of a trace together
CONTAINERS = 25_000_000  # JSON objects and lists
VALUES = 80_000_000  # JSON values, or cells of a table
COLUMNS = 1_000
NESTING = 32  # levels within one attribute

# Between these, no sum and no quotient of an instance's numbers overflows.
LARGEST = 1e100
PORTS = 4_096  # optical ones, on a rack
SMALLEST_BANDWIDTH = 1e-100


def require_records(count: int, table: str, where: object) -> None:
    require_within(count, RECORDS.get(table, count), table, where)


def require_within(amount: int, limit: int, what: str, where: object) -> None:
    if amount > limit:
        raise InputError(f"{where}: more than the limit of {limit:,} {what}")
