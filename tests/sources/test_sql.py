"""The SQL source, on SQLite and on a real PostgreSQL."""

import traceback

import pytest
from pydantic import ValidationError
from sqlalchemy import NullPool, create_engine, text

from connectors.sql.database import database_url
from connectors.sql.source import SqlSource
from syncd.connector import ConfigError, SourceError
from tests.sources.contract import SourceContract
from tests.sources.test_csv import outcome, values
from tests.support.machine import free_port
from tests.support.postgres import Postgres


def configured(url, query="select 1 as id", folder=None, **settings):
    settings = {"url": url, "users": {"query": query, "key": "id"}, **settings}
    return SqlSource.settings_model.model_validate(settings, context=folder and {"folder": folder})


def read(*arguments, **settings):
    return list(SqlSource(configured(*arguments, **settings)).read("users", frozenset()))


class Stage:
    login, given_name = "id", "given_name"

    def __init__(self, url):
        self.url = url
        self.run("create table people (id text, given_name text)")
        self.run("create table teams (name text, member text)")

    def run(self, statement, *rows):
        with create_engine(self.url, poolclass=NullPool).begin() as connection:
            connection.execute(text(statement), list(rows) or None)

    def fill(self, people, teams):
        self.run("delete from people")
        self.run("delete from teams")
        self.run("insert into people values (:a, :b)", *({"a": a, "b": b} for a, b in people.items()))
        pairs = [{"a": name, "b": member} for name, members in teams.items() for member in members or [None]]
        self.run("insert into teams values (:a, :b)", *pairs)

    def open(self):
        groups = {"query": "select * from teams", "key": "name", "members": "member"}
        return SqlSource(configured(self.url, "select * from people", groups=groups))

    def damage(self):
        self.run("drop table people")


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def stage(request, tmp_path):
    if request.param == "sqlite":
        return Stage(f"sqlite:///{tmp_path}/hr.db")
    return Stage(request.getfixturevalue("postgres").new_database())


class TestContract(SourceContract):
    pass


def test_a_query_reaches_the_database_as_written(stage):
    [record] = read(stage.url, """-- staff\nselect ' 007 ' as id, '5% :x ?' as "Odd Text", null as none;\n""")
    assert (record.key, record.origin) == ("007", "users query row 1")
    assert dict(record.fields) == {"id": ["007"], "odd_text": ["5% :x ?"], "none": []}


def test_a_null_key_is_a_bad_record(stage):
    found = read(stage.url, "select 1 as id, 'Ann' as name union all select null, 'Bo'")
    assert outcome(found) == ["1", (None, "users query row 2")]


def test_groups_come_from_a_column(stage):
    settings = configured(stage.url, "select 1 as id, 'A|B' as teams", groups={"from_column": "teams"})
    found = SqlSource(settings).read("groups", frozenset({"name"}))
    assert [(group.name, group.members) for group in found] == [("A", ["1"]), ("B", ["1"])]


def test_two_columns_of_one_name_are_refused(stage):
    with pytest.raises(SourceError, match="'id' twice"):
        read(stage.url, "select 1 as id, 2 as id")


@pytest.mark.parametrize(
    "query",
    [
        "delete from people returning id",
        "with gone as (delete from people returning id) select * from gone",
        "select 1 as id; commit; delete from people; commit",
        "drop table people",
        "vacuum into '{folder}/copy.db'",
        "attach '{folder}/copy.db' as other",
        "-- nothing",
    ],
)
def test_a_query_cannot_write(stage, tmp_path, query):
    stage.fill({"ann": "Ann"}, {"staff": []})
    with pytest.raises(SourceError, match="only reads"):
        read(stage.url, query.format(folder=tmp_path))
    assert outcome(read(stage.url, "select * from people")) == ["ann"]
    assert not (tmp_path / "copy.db").exists()


def test_a_function_cannot_write_either(postgres):
    stage = Stage(postgres.new_database())
    stage.run("create sequence numbers")
    with pytest.raises(SourceError, match="read-only transaction"):
        read(stage.url, "select nextval('numbers') as id")


ENDLESS = "with recursive n(id) as (select 1 union all select id + 1 from n) select id from n"


def test_rows_stream(stage):
    reading = SqlSource(configured(stage.url, ENDLESS, timeout="10s")).read("users", frozenset())
    assert [next(reading).key for _ in range(5000)][-1] == "5000"
    reading.close()


def test_a_query_that_never_answers_times_out(stage):
    with pytest.raises(SourceError, match="within `timeout`"):
        read(stage.url, f"{ENDLESS} where id < 0", timeout="200ms")


def test_a_connection_that_drops_fails_the_read(postgres):
    reading = SqlSource(configured(postgres.new_database(), ENDLESS)).read("users", frozenset())
    next(reading)
    postgres.restart()
    with pytest.raises(SourceError, match="the users query failed"):
        list(reading)


def test_a_field_over_the_limit_is_refused(postgres):
    with pytest.raises(SourceError, match="row 1 has a field over the limit"):
        read(postgres.new_database(), "select 1 as id, repeat('x', 4000001) as photo")


def test_typed_values_become_the_expected_text(postgres):
    expected = {
        "42::numeric(10, 2)": ["42"],
        "12.50": ["12.50"],
        "40::float8": ["40"],
        "0.00001::float8": ["0.00001"],
        "9007199254740993": ["9007199254740993"],
        "true": ["true"],
        "date '2024-03-01'": ["2024-03-01"],
        "timestamp '2024-03-01 00:00'": ["2024-03-01"],
        "timestamp '2024-03-01 08:30'": ["2024-03-01T08:30:00"],
        "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'::uuid": ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
        "'\\x00ff'::bytea": ["00ff"],
        "array['a', null, ' b']": ["a", "b"],
        """'{"a": 1}'::jsonb""": ['{"a":1}'],
    }
    columns = ", ".join(f"{value} as c{number}" for number, value in enumerate(expected))
    [record] = read(postgres.new_database(), f"select {columns}, 1 as id")
    assert list(record.fields.values()) == [*expected.values(), ["1"]]


def test_a_relative_sqlite_path_starts_at_the_config_and_is_never_created(tmp_path):
    folder = tmp_path / "50% of #1"
    folder.mkdir()
    with pytest.raises(SourceError, match=r"hr\.db does not exist"):
        read("sqlite:///hr.db", folder=folder)
    assert not list(folder.iterdir())
    Stage(f"sqlite:///{tmp_path}/hr.db").fill({"ann": "Ann"}, {"staff": []})
    (tmp_path / "hr.db").rename(folder / "hr.db")
    assert values(*read("sqlite:///hr.db", "select * from people", folder))["given_name"] == "Ann"


def test_the_password_may_be_a_secret_of_its_own(postgres, monkeypatch):
    url = postgres.new_database().replace(f":{postgres.password}", "").replace("postgresql:", "postgres:")
    monkeypatch.setenv("HR_PASSWORD", postgres.password)
    assert outcome(read(url, password={"env": "HR_PASSWORD"})) == ["1"]
    with pytest.raises(SourceError, match=r"cannot open the database test_\d+ on 127\.0\.0\.1: .*password"):
        read(url)


@pytest.mark.parametrize(
    ("url", "error", "message"),
    [
        ("postgresql://syncd:{secret}@127.0.0.1:{port}/hr", SourceError, "authentication failed"),
        ("postgresql://syncd@127.0.0.1:{port}/hr?password={secret}", SourceError, "authentication failed"),
        ("postgresql://syncd:{secret}@127.0.0.1:{closed}/hr", SourceError, "refused"),
        ("nosuchdb://syncd:{secret}@127.0.0.1:{closed}/hr", ConfigError, "not installed"),
        ("postgresql://syncd:a@{secret}@127.0.0.1:{closed}/hr", ValidationError, "%40"),
        ("postgresql:/syncd:{secret}@127.0.0.1/hr", ValidationError, "not a database URL"),
        ("postgresql://syncd:{secret}", ValidationError, "not a database URL"),
    ],
)
def test_no_failure_shows_the_password(postgres, url, error, message):
    secret = "wrong-sample-password"
    url = url.format(secret=secret, port=postgres.port, closed=free_port())
    with pytest.raises(error, match=message) as failure:
        read(url)
    assert secret not in "".join(traceback.format_exception(failure.value))


def test_another_machine_needs_verified_tls_unless_insecure():
    def mode(url, **settings):
        return database_url(configured(url, **settings)).query.get("sslmode")

    assert mode("postgresql://db.example.com/hr") == "verify-full"
    assert mode("postgresql:///hr?host=db.example.com") == "verify-full"
    assert mode("postgresql://localhost/hr") is None
    assert mode("postgresql://db.example.com/hr?sslmode=disable", insecure=True) == "disable"
    with pytest.raises(ConfigError, match="insecure: true"):
        mode("postgresql://db.example.com/hr?sslmode=require")
