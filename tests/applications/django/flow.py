"""What a developer does with a Django project, in a copy of it in the present folder."""

import os
import pathlib
import shutil
import subprocess
import sys

shutil.copytree(pathlib.Path(__file__).parent, ".", dirs_exist_ok=True)


def manage(line, **variables):
    command = [sys.executable, "-m", "django", *line.split(), "--settings=settings"]
    return subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.PIPE, text=True).stdout


manage("makemigrations shop", EARLY="1")
manage("migrate", EARLY="1")
rows = "Item.objects.create(maker=Maker.objects.create(name='old',code=None)).labels.create(text='old')"
manage(f"shell -c {rows}", EARLY="1")
manage("makemigrations shop --no-input")
manage("migrate")

found = manage("inspectdb")
for line in [
    "name = models.CharField(unique=True, max_length=40, db_comment=\"As it's known\")",
    "code = models.CharField(max_length=50, db_collation='C')",
    "db_table_comment = 'Who makes'",
    "id = models.BigAutoField(primary_key=True)",
    "maker = models.ForeignKey('ShopMaker', models.DO_NOTHING)",
    "price = models.DecimalField(max_digits=8, decimal_places=2)",
    "body = models.JSONField()",
    "address = models.GenericIPAddressField(blank=True, null=True)",
    "unique_together = (('item', 'label'),)",
]:
    assert line in found, f"{line} is not in {found}"
assert "Unable to inspect" not in found, found

manage("test --no-input")
# The tests had a database of their own.
assert '"text": "old"' in manage("dumpdata shop")
manage("migrate shop zero")
print("done")
