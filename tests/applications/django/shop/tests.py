import datetime as dt
import io
import json
import random
import tempfile
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

from django.contrib.auth.models import User
from django.contrib.postgres.aggregates import ArrayAgg, BoolOr, JSONBAgg, StringAgg
from django.contrib.sessions.backends.db import SessionStore
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction
from django.db.models import Avg, Case, Count, Exists, F, Max, OuterRef, Q, StdDev, Subquery, Sum, Value, Variance, When, Window
from django.db.models import functions as f
from django.db.models.fields.json import KT
from django.test import TestCase, TransactionTestCase

from .models import Item, Label, Maker

VALUES = {
    "flag": True,
    "small": 7,
    "weight": -0.5,
    "price": Decimal("1.50"),
    "note": "It's 100% é",
    "data": b"\0\xff",
    "day": dt.date(1999, 12, 31),
    "hour": dt.time(23, 59, 1, 5),
    "zoned": dt.datetime(2024, 3, 1, 1, 2, 3, 4, dt.timezone.utc),
    "span": dt.timedelta(days=-2, microseconds=3),
    "tag": uuid.UUID(int=0xFEED),
    "address": "2001:db8::1",
    "body": {"a": [1, None], "b": {"c": "d"}},
    "words": ["a,b", ""],
}


class Queries(TestCase):
    @classmethod
    def setUpTestData(cls):
        cls.one, cls.two = Maker.objects.bulk_create([Maker(name="one"), Maker(name="two")])
        cls.item = Item.objects.create(maker=cls.one, **VALUES)
        Item.objects.bulk_create([Item(maker=cls.one, small=n, price=n) for n in (1, 2)])
        cls.item.labels.set(Label.objects.bulk_create([Label(text="x", rank=1), Label(text="y", rank=2)]))

    def test_every_type_comes_back(self):
        item = Item.objects.get(**VALUES)
        self.assertEqual({name: getattr(item, name) for name in VALUES}, VALUES)
        self.assertEqual(item.twice, 14)

    def test_lookups(self):
        lookups = {
            "note__icontains": "100% É",
            "note__iexact": "IT'S 100% É",
            "note__startswith": "It",
            "note__iregex": r"^it.s \d+",
            "price__range": (1.25, 1.75),
            "small__in": [7, 8],
            "day__year": 1999,
            "day__week_day": 6,
            "day__iso_year": 1999,
            "hour__minute": 59,
            # In the default zone, Chicago's.
            "zoned__date": dt.date(2024, 2, 29),
            "zoned__hour": 19,
            "zoned__gt": F("zoned") + F("span"),
            "tag__contains": "feed",
            "address__startswith": "2001",
            "body__a__0": 1,
            "body__a__1": None,
            "body__b__c__icontains": "D",
            "body__b__c__in": ["d", "e"],
            "body__contains": {"a": [1]},
            "body__has_any_keys": ["b", "z"],
            "body__b__has_key": "c",
            "words__overlap": ["a,b", "z"],
            "words__contains": [""],
            "words__len": 2,
            "words__0": "a,b",
            "words__0_1": ["a,b"],
            "labels__text": "x",
        }
        for name, value in lookups.items():
            with self.subTest(name), transaction.atomic():
                self.assertEqual(Item.objects.get(**{name: value}), self.item)

    def test_functions(self):
        answers = [
            (f.Concat(f.Left("note", 2), f.Upper(Value("z")), output_field=Item.note.field), "ItZ"),
            (f.Replace(f.Trim(f.LPad(Value("a"), 3)), Value("a"), f.MD5(Value(""))), "d41d8cd98f00b204e9800998ecf8427e"),
            (f.StrIndex("note", Value("%")), 9),
            (f.Round(f.Abs("price") / 7, 2), Decimal("0.21")),
            (f.Greatest("small", f.Mod("small", 4), output_field=Item.small.field), 7),
            (f.Round(f.Degrees(f.ATan2(f.Sin(f.Radians(30)), f.Cos(f.Radians(30))))), 30),
            (f.Cast("price", Item.note.field), "1.50"),
            (f.TruncMonth("day"), dt.date(1999, 12, 1)),
            (f.TruncDay("zoned"), dt.datetime(2024, 2, 29, 6, tzinfo=dt.timezone.utc)),
            (f.ExtractQuarter("zoned"), 1),
            (f.JSONObject(n="small"), {"n": 7}),
            (KT("body__b__c"), "d"),
            (Case(When(flag=True, then=f.NullIf("small", 7)), default=1, output_field=Item.small.field), None),
            (F("day") - dt.date(1999, 12, 30), dt.timedelta(days=1)),
        ]
        for expression, answer in answers:
            with self.subTest(expression), transaction.atomic():
                self.assertEqual(Item.objects.values_list(expression).get(flag=True), (answer,))

    def test_groups_windows_and_subqueries(self):
        totals = Item.objects.aggregate(
            n=Count("maker", distinct=True),
            total=Sum("price", filter=Q(flag=False)),
            mean=Avg("price"),
            spread=StdDev("price", sample=True),
            square=Variance("price", sample=True),
            some=BoolOr("flag"),
            sizes=ArrayAgg("small", order_by="-small"),
            listed=JSONBAgg("small", order_by="small"),
        )
        self.assertEqual(list(totals.values()), [1, 3, 1.5, 0.5, 0.25, True, [7, 2, 1], [1, 2, 7]])
        own = Item.objects.filter(maker=OuterRef("pk"))
        makers = Maker.objects.annotate(n=Count("item"), has=Exists(own), top=Subquery(own.order_by("-small").values("small")[:1]))
        self.assertEqual(list(makers.order_by("name").values_list("n", "has", "top")), [(3, True, 7), (0, False, None)])
        ranked = Item.objects.annotate(place=Window(f.Rank(), partition_by="maker", order_by="-price"))
        self.assertEqual(ranked.get(place=2), self.item)
        self.assertEqual(Item.objects.order_by("maker", "-small").distinct("maker").get(), self.item)
        self.assertEqual(Label.objects.aggregate(all=StringAgg("text", "-", order_by="text")), {"all": "x-y"})
        self.assertEqual(Maker.objects.values("name").union(Label.objects.values("text")).count(), 4)
        self.assertEqual([own.small for own in Item.objects.order_by("small").iterator(chunk_size=2)], [1, 2, 7])
        self.assertEqual(len(Item.objects.select_related("maker").prefetch_related("labels").get(flag=True).labels.all()), 2)
        self.assertIn("Plan", json.loads(Item.objects.filter(small=1).explain(format="json"))[0])

    def test_changes(self):
        items = list(Item.objects.all())
        for item in items:
            item.note = str(item.small)
        Item.objects.bulk_update(items, ["note"])
        self.assertEqual(Item.objects.filter(maker__name="one").update(price=F("price") + 1), 3)
        self.assertEqual(Item.objects.aggregate(Max("note"), Max("price")), {"note__max": "7", "price__max": 3})
        Maker.objects.bulk_create([Maker(name="two", sold=5)], update_conflicts=True, unique_fields=["name"], update_fields=["sold"])
        self.assertEqual(Maker.objects.get(name="two").sold, 5)
        # For a moment two have the same rank.
        Label.objects.filter(text="x").update(rank=2)
        Label.objects.filter(text="y").update(rank=1)
        self.assertEqual(self.one.delete()[0], 6)

    def test_broken_constraints(self):
        def orphan():
            Item.objects.create(maker_id=-1)
            connection.check_constraints()

        for change, name in [
            (lambda: Maker.objects.create(name="ONE"), "maker_lower"),
            (lambda: Item.objects.update(price=-1), "not_negative"),
            (orphan, "shop_item_maker_id"),
        ]:
            with self.assertRaises(IntegrityError) as caught, transaction.atomic():
                change()
            self.assertIn(name, caught.exception.__cause__.diag.constraint_name)

    def test_admin(self):
        self.client.force_login(User.objects.create_superuser("root"))
        self.assertContains(self.client.get("/admin/shop/item/?q=100&zoned__year=2024"), "1 item")
        self.assertContains(self.client.get(f"/admin/shop/item/{self.item.pk}/change/"), "2001:db8::1")
        self.client.post(f"/admin/shop/maker/{self.two.pk}/delete/", {"post": "yes"})
        self.assertContains(self.client.get("/admin/"), "deletelink")
        self.assertEqual(Maker.objects.count(), 1)


class Transactions(TransactionTestCase):
    reset_sequences = True

    def test_fixtures(self):
        Item.objects.create(maker=Maker.objects.create(id=50, name="one"), small=3)
        with tempfile.NamedTemporaryFile(suffix=".json") as file:
            call_command("dumpdata", "shop", output=file.name, stdout=io.StringIO())
            call_command("flush", interactive=False)
            call_command("loaddata", file.name, verbosity=0)
        self.assertEqual((Item.objects.get().twice, Maker.objects.create(name="two").pk), (6, 51))

    def test_sixteen_workers_meet_no_error(self):
        """Each takes its locks in one order, so PostgreSQL gives none."""
        with connection.cursor() as cursor:
            name = connection.settings_dict["NAME"]
            cursor.execute(f"ALTER DATABASE {name} SET default_transaction_isolation = 'read committed'")
        makers = [Maker.objects.create(name=f"maker {n}").pk for n in range(3)]
        start = threading.Barrier(16)

        def request(choose, turn):
            maker = choose(makers)
            with transaction.atomic():
                label, _ = Label.objects.get_or_create(text=f"label {turn}")
                item = Item.objects.create(maker_id=maker, price=1)
                item.labels.add(label)
                Maker.objects.filter(pk=maker).update(sold=F("sold") + 1)
            with transaction.atomic():
                for job in Item.objects.select_for_update(skip_locked=True).filter(flag=False).order_by("id")[:2]:
                    job.flag = True
                    job.save()
            with transaction.atomic():
                Item.objects.create(maker_id=maker, price=2)
                locked = Maker.objects.select_for_update().get(pk=maker)
                locked.sold += 1000
                locked.save()
            User.objects.update_or_create(username=f"user {turn % 3}", defaults={"first_name": str(turn)})
            session = SessionStore()
            session["makers"] = list(Maker.objects.annotate(n=Count("item")).values_list("n", flat=True))
            session.save()
            session.flush()

        def work(seed):
            try:
                start.wait()
                choose = random.Random(seed).choice
                for turn in range(10):
                    request(choose, turn)
            finally:
                connection.close()

        with ThreadPoolExecutor(16) as pool:
            list(pool.map(work, range(16)))
        self.assertEqual(Maker.objects.aggregate(total=Sum("sold")), {"total": 160 * 1001})
        self.assertEqual((Item.labels.through.objects.count(), Label.objects.count()), (160, 10))
