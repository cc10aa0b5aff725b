"""Runs psycopg against the server that PGHOST names."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import psycopg

TYPES = """a boolean, b smallint, c integer, d bigint, e numeric, f real, g double precision, h text,
    i varchar(9), j char(2), k bytea, l date, m timestamp"""
ROWS = [
    (True, -32768, 2**31 - 1, -(2**63), Decimal("-12345678901234.56780"), 1.5, 0.1, "it's\t\\ é\n", "", "ab",
     b"\0\xff", date(1, 1, 1), datetime(9999, 12, 31, 23, 59, 59, 999999)),
    (False, 1, 2, 3, Decimal("0.00001"), float("inf"), -1e300, "\\N", "%s", "c ", b"", date(2024, 2, 29),
     datetime(1969, 12, 31, 1, 2, 3)),
    (None,) * 13,
]

with psycopg.connect() as db:
    db.execute(f"CREATE TABLE every ({TYPES})")
    db.commit()
    for mark in ["%s", "%t", "%b"]:
        insert = f"INSERT INTO every VALUES ({', '.join([mark] * 13)})"
        db.cursor().executemany(insert, ROWS)
        for binary in [False, True]:
            found = db.execute("SELECT * FROM every ORDER BY b", binary=binary).fetchall()
            assert found == ROWS and str(found[0][4]) == str(ROWS[0][4]), found
        db.rollback()
    assert db.execute("SELECT count(*) FROM every").fetchone() == (0,)

    with db.cursor().copy("COPY every FROM STDIN") as copy:
        for row in ROWS:
            copy.write_row(row)
    db.commit()
    with db.cursor().copy("COPY every (h) TO STDOUT") as copy:
        assert list(copy.rows()) == [(row[7],) for row in ROWS]

    # After five of these it prepares the statement, and after a rollback it deallocates it.
    for _ in range(8):
        try:
            with db.transaction():
                assert db.execute("DELETE FROM every WHERE l = %s", [ROWS[1][11]]).rowcount == 1
                db.execute("SELECT 1 / %s", [0])
            raise AssertionError("it divided by zero")
        except psycopg.errors.DivisionByZero:
            assert db.info.transaction_status == psycopg.pq.TransactionStatus.INTRANS
    assert db.execute("SELECT * FROM every ORDER BY b").fetchall() == ROWS
    assert psycopg.types.TypeInfo.fetch(db, "integer").oid == 23

    db.execute("SET TIME ZONE 'Asia/Tokyo'")
    assert db.info.parameter_status("TimeZone") == "Asia/Tokyo"
    times = (datetime(2024, 2, 29, 1, 2, 3, 4, timezone.utc), time(23, 59, 1, 5), timedelta(-3, 4, 5), Decimal(10) ** 60)
    for mark in ["%t", "%b"]:
        for binary in [False, True]:
            found = db.execute(f"SELECT {', '.join([mark] * 4)}", times, binary=binary).fetchone()
            assert found == times and found[0].hour == 10, found
print("done")
