"""SQLAlchemy's ORM, on a schema that Alembic writes the migrations of. The server is the one that PGHOST names."""

import datetime as dt
import decimal
import enum
import ipaddress
import pathlib
import uuid
import warnings

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql as pg

# SQLAlchemy only warns of a type or a definition that it cannot read.
warnings.simplefilter("error")
engine = sa.create_engine("postgresql+psycopg://")
Mood = enum.Enum("Mood", "sad glad")

VALUES = {
    "flag": (sa.Boolean, True),
    "small": (sa.SmallInteger, 7),
    "large": (sa.BigInteger, 2**62),
    "weight": (sa.Double, -0.1),
    "price": (sa.Numeric(8, 2), decimal.Decimal("1.50")),
    "note": (sa.Text, "it's é"),
    "data": (sa.LargeBinary, b"\0\xff"),
    "day": (sa.Date, dt.date(1999, 12, 31)),
    "hour": (sa.Time, dt.time(23, 59, 1, 5)),
    "plain": (sa.DateTime, dt.datetime(2024, 2, 29, 1, 2, 3, 4)),
    "zoned": (sa.DateTime(timezone=True), dt.datetime(2024, 2, 29, tzinfo=dt.timezone.utc)),
    "span": (sa.Interval, dt.timedelta(days=-2, microseconds=3)),
    "tag": (sa.Uuid, uuid.UUID(int=0xFEED)),
    "written": (sa.JSON, {"b": 1, "a": 2}),
    "body": (pg.JSONB, {"a": [1, None]}),
    "words": (pg.ARRAY(sa.String(9)), ["a,b", None]),
    "address": (pg.INET, ipaddress.ip_address("10.1.2.3")),
    "mood": (sa.Enum(Mood), Mood.glad),
}


def schema(is_later):
    tables = sa.MetaData()
    maker = sa.Table(
        "maker",
        tables,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.String(40 if is_later else 20), nullable=False, unique=True, comment="As it's known"),
        sa.Column("kind", sa.String(9), server_default="firm" if is_later else "person"),
        sa.Column("joined", sa.DateTime(timezone=True), server_default=sa.func.now()),
        comment="Who makes",
    )
    item = sa.Table(
        "item",
        tables,
        sa.Column("id", sa.BigInteger, sa.Identity(start=10), primary_key=True),
        sa.Column("maker_id", sa.ForeignKey("maker.id", ondelete="CASCADE"), nullable=not is_later, index=True),
        *(sa.Column(name, kind) for name, (kind, _) in VALUES.items()),
        sa.Column("twice", sa.Integer, sa.Computed("small * 2", persisted=True)),
        sa.Column("stock" if is_later else "gone", sa.Integer, nullable=False, server_default="0"),
        sa.CheckConstraint("small > 0", name="positive"),
    )
    sa.Table("entry", tables, sa.Column("item_id", sa.ForeignKey("item.id"), primary_key=True), schema="audit")
    if is_later:
        sa.Index("maker_lower", sa.func.lower(maker.c.name), unique=True)
        sa.Index("item_flagged", item.c.day.desc(), postgresql_where=item.c.flag, postgresql_include=["price"])
        item.append_constraint(sa.UniqueConstraint("maker_id", "tag", name="one_tag", deferrable=True))
    return tables


ENVIRONMENT = """
from alembic import context

given = context.config.attributes
with given["engine"].begin() as connection:
    context.configure(connection, target_metadata=given["tables"], include_schemas=True, compare_server_default=True)
    context.run_migrations()
"""


def migrate(config, tables):
    config.attributes.update(engine=engine, tables=tables)
    command.revision(config, autogenerate=True)
    command.upgrade(config, "head")
    # It fails if autogenerate finds any difference.
    command.check(config)


def use(tables):
    class Base(orm.DeclarativeBase):
        metadata = tables

    class Item(Base):
        __table__ = tables.tables["item"]

    class Maker(Base):
        __table__ = tables.tables["maker"]
        items = orm.relationship(Item, passive_deletes=True, cascade="all")

    values = {name: value for name, (_, value) in VALUES.items()}
    with orm.Session(engine) as session:
        session.add_all([Maker(name="one", items=[Item(**values), Item(small=1)]), Maker(name="two")])
        session.commit()
        item = session.scalars(sa.select(Item).where(Item.body.has_key("a"), Item.words.contains(["a,b"]))).one()
        assert {name: getattr(item, name) for name in values} == values
        assert (item.id, item.twice, item.stock) == (10, 14, 0)

        try:
            with session.begin_nested():
                session.add(Maker(name="ONE"))
            raise AssertionError("the name was taken twice")
        except sa.exc.IntegrityError as error:
            assert error.orig.diag.constraint_name == "maker_lower"
        upsert = pg.insert(Maker).values(name="two").on_conflict_do_update(index_elements=["name"], set_={"kind": "old"})
        assert session.scalar(upsert.returning(Maker.kind)) == "old"

        counted = sa.select(Maker.name, sa.func.count(Item.id), sa.func.rank().over(order_by=Maker.name.desc()))
        counted = counted.outerjoin(Maker.items).group_by(Maker.id).order_by(Maker.name)
        assert session.execute(counted).all() == [("one", 2, 2), ("two", 0, 1)]
        assert [own.id for own in session.scalars(sa.select(Item).order_by(Item.id).execution_options(yield_per=1))] == [10, 11]
        session.delete(session.scalars(sa.select(Maker).filter_by(name="one").with_for_update()).one())
        session.commit()
        assert session.scalar(sa.select(sa.func.count()).select_from(Item)) == 0


with engine.begin() as connection:
    connection.execute(sa.schema.CreateSchema("audit"))
config = Config("alembic.ini")
command.init(config, "migrations")
pathlib.Path("migrations/env.py").write_text(ENVIRONMENT)
config = Config()
config.set_main_option("script_location", "migrations")
migrate(config, schema(False))
migrate(config, schema(True))
use(schema(True))
command.downgrade(config, "base")
assert sa.inspect(engine).get_table_names() == ["alembic_version"]
engine.dispose()
print("done")
