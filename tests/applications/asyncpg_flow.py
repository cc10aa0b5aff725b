"""asyncpg, with a pool. The server is the one that PGHOST names."""

import asyncio
import datetime as dt
import decimal
import io
import ipaddress
import json
import uuid

import asyncpg

VALUES = {
    "boolean": True,
    "smallint": -7,
    "integer": 2**31 - 1,
    "bigint": -(2**63),
    "real": 0.5,
    "double precision": -0.1,
    "numeric(9,3)": decimal.Decimal("-12345.670"),
    "text": "it's é",
    "varchar(5)": "five5",
    "char(3)": "ab ",
    "bytea": b"\0\xff",
    "date": dt.date(1999, 12, 31),
    "time": dt.time(23, 59, 1, 5),
    "timestamp": dt.datetime(2024, 2, 29, 1, 2, 3, 4),
    "timestamptz": dt.datetime(2024, 2, 29, 1, 2, 3, 4, dt.timezone.utc),
    "interval": dt.timedelta(days=-2, microseconds=3),
    "uuid": uuid.UUID(int=0xFEED),
    "inet": ipaddress.ip_address("10.1.2.3"),
    "cidr": ipaddress.ip_network("2001:db8::/32"),
    "jsonb": {"a": [1, None]},
    "mood": "glad",
}
VALUES |= {f"{name}[]": [value, None] for name, value in VALUES.items()}


async def use_json(connection):
    await connection.set_type_codec("jsonb", encoder=json.dumps, decoder=json.loads, schema="pg_catalog")


async def types(connection):
    columns = ", ".join(f"c{place} {name}" for place, name in enumerate(VALUES))
    await connection.execute(f"CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TABLE every ({columns})")
    places = ", ".join(f"${place + 1}" for place in range(len(VALUES)))
    await connection.execute(f"INSERT INTO every VALUES ({places})", *VALUES.values())
    row = await connection.fetchrow("SELECT * FROM every")
    for (name, value), found in zip(VALUES.items(), row, strict=True):
        assert found == value, (name, found)


async def rows(connection):
    await connection.execute("CREATE TABLE item (id integer PRIMARY KEY, name text NOT NULL)")
    await connection.copy_records_to_table("item", records=[(n, f"n{n}") for n in range(100)])
    await connection.executemany("INSERT INTO item VALUES ($1, $2)", [(100, "a"), (101, "b")])
    assert await connection.fetchval("SELECT count(*) FROM item WHERE id = ANY($1::int[])", [1, 101, 500]) == 2
    copied = io.BytesIO()
    await connection.copy_from_query("SELECT * FROM item WHERE id > $1 ORDER BY id", 99, output=copied, format="csv")
    assert copied.getvalue() == b"100,a\n101,b\n"

    async with connection.transaction():
        cursor = await connection.cursor("SELECT id FROM item ORDER BY id")
        await cursor.forward(10)
        assert [row["id"] for row in await cursor.fetch(2)] == [10, 11]
        try:
            async with connection.transaction():
                await connection.execute("INSERT INTO item VALUES (1, 'again')")
            raise AssertionError("the key was taken twice")
        except asyncpg.UniqueViolationError as error:
            assert (error.schema_name, error.table_name, error.constraint_name) == ("public", "item", "item_pkey")
        await connection.execute("DELETE FROM item WHERE id > 1")

    # The driver's cached statement is stale after this, and it must notice.
    assert len(await connection.fetchrow("SELECT * FROM item WHERE id = $1", 1)) == 2
    await connection.execute("ALTER TABLE item ADD COLUMN stock integer NOT NULL DEFAULT 5")
    assert tuple(await connection.fetchrow("SELECT * FROM item WHERE id = $1", 1)) == (1, "n1", 5)


async def sessions(pool):
    heard = asyncio.Queue()
    async with pool.acquire() as listener:
        await listener.add_listener("news", lambda *told: heard.put_nowait(told[-1]))
        assert await listener.fetchval("SELECT pg_advisory_lock($1)", 7) is None
        assert not await pool.fetchval("SELECT pg_try_advisory_lock(7)")
        await pool.execute("SELECT pg_notify('news', $1)", "hello")
        assert await heard.get() == "hello"
        await listener.reset()
    assert await pool.fetchval("SELECT pg_try_advisory_lock(7)")
    try:
        await pool.execute("SELECT pg_sleep(600)", timeout=0.05)
        raise AssertionError("it was not cancelled")
    except asyncio.TimeoutError:
        pass


async def main():
    async with asyncpg.create_pool(min_size=2, max_size=2, init=use_json) as pool:
        async with pool.acquire() as connection:
            await types(connection)
            await rows(connection)
        await sessions(pool)
    print("done")


asyncio.run(main())
