"""Loads SQLAlchemy's test plugin, and writes how each test ended to the file $OUTCOMES."""

import json
import os

import pytest

pytest.register_assert_rewrite("sqlalchemy.testing.assertions")

import sqlalchemy.dialects.postgresql.provision as provision
from sqlalchemy.testing.plugin.pytestplugin import *

# The dialect would install citext and hstore first. The suite uses neither.
provision._extensions.clear()


def sqlstate(error):
    """That of the server's error which led to this one, if any did."""
    while error is not None and not getattr(error, "sqlstate", None):
        error = error.__cause__ or error.__context__
    return error and error.sqlstate


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "call" or not report.passed:
        error = call.excinfo and call.excinfo.value
        # The name of a class ends with the server's version.
        test = f"{item.cls.__name__.split('_postgresql')[0]}::{item.name}"
        line = [test, report.outcome, sqlstate(error), str(error or "").split("\n")[0][:200]]
        with open(os.environ["OUTCOMES"], "a") as outcomes:
            print(json.dumps(line), file=outcomes)
    return report
