"""With EARLY set, these are the models as they first were."""

import os

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import F, Q
from django.db.models.functions import Lower, Now

IS_EARLY = "EARLY" in os.environ


class Maker(models.Model):
    name = models.CharField(max_length=20 if IS_EARLY else 40, unique=True, db_comment="As it's known")
    code = models.SlugField(db_collation=None if IS_EARLY else "C", null=IS_EARLY, default="")
    joined = models.DateTimeField(db_default=Now())
    sold = (models.IntegerField if IS_EARLY else models.BigIntegerField)(default=0)

    class Meta:
        db_table_comment = "Who makes"
        constraints = [] if IS_EARLY else [models.UniqueConstraint(Lower("name"), name="maker_lower")]


class Label(models.Model):
    id = (models.AutoField if IS_EARLY else models.BigAutoField)(primary_key=True)
    text = models.TextField(unique=not IS_EARLY, db_column="word" if IS_EARLY else None)
    rank = models.IntegerField(null=True)

    class Meta:
        unique_together = [("text", "rank")] if IS_EARLY else []
        constraints = [models.UniqueConstraint(fields=["rank"], name="one_rank", deferrable=models.Deferrable.DEFERRED)]


class Item(models.Model):
    maker = models.ForeignKey(Maker, models.CASCADE, null=IS_EARLY)
    labels = models.ManyToManyField(Label, blank=True)
    flag = models.BooleanField(default=False, db_index=IS_EARLY)
    small = models.PositiveSmallIntegerField(default=1)
    weight = models.FloatField(null=True)
    price = models.DecimalField(max_digits=8, decimal_places=2, default=0)
    note = models.TextField(blank=True)
    data = models.BinaryField(null=True)
    day = models.DateField(null=True)
    hour = models.TimeField(null=True)
    zoned = models.DateTimeField(null=True)
    span = models.DurationField(null=True)
    tag = models.UUIDField(null=True)
    address = models.GenericIPAddressField(null=True)
    body = models.JSONField(default=dict)
    words = ArrayField(models.CharField(max_length=9), default=list)
    if IS_EARLY:
        gone = models.IntegerField(default=0, unique=True)
    else:
        twice = models.GeneratedField(expression=F("small") * 2, output_field=models.IntegerField(), db_persist=True)

    class Meta:
        indexes = [] if IS_EARLY else [models.Index(fields=["-day"], name="flagged", condition=Q(flag=True), include=["price"])]
        constraints = [models.CheckConstraint(condition=Q(price__gte=0), name="not_negative")]
