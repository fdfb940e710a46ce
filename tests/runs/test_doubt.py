"""Doubt about a record gives nobody anything, hides no certain removal, and names whoever it keeps."""

import openpyxl
import pytest

from tests.support.site import crowd, person, write_table


def export(site, *rows):
    """For rows that share a key, or have none."""
    site.save()
    write_table(site.folder / "people.csv", [{"id": key, **row} for key, row in rows])


@pytest.mark.parametrize("groups", [{}, {"from_attribute": "teams"}], ids=["from_column", "from_attribute"])
def test_only_rows_in_scope_give_groups(site, groups):
    site.users["where"], site.job["groups"] = "title == 'now'", groups
    site.map["nickName"] = "{{ groups | join(' ') }}"
    contracts = [("ended", "Payroll"), ("now", "Support"), ("next year", "Admins")]
    export(site, *(("1", person("ann", title=when, teams=team)) for when, team in contracts))
    site.run()
    assert site.server.groups() == {"Support": {"ann"}}
    assert site.server.raw_user("ann")["nickName"] == "Support"
    site.assert_quiet()


def test_an_unchanged_row_takes_no_group_from_a_new_one_out_of_scope(site):
    site.users["where"] = "title == 'now'"
    current = person("ann", title="now", teams="Support")
    site.load({"1": current})
    export(site, ("1", person("ann", title="next year", teams="Admins")), ("1", current))
    site.run()
    assert site.server.groups() == {"Support": {"ann"}}


@pytest.mark.parametrize("error", ["#REF!", "#BEZUG!", "#Н/Д", "Err:502", "System.Object[]"])
@pytest.mark.parametrize("setting", ["active", "where"])
def test_an_error_in_the_status_enables_nobody_and_names_the_active(site, error, setting):
    if setting == "where":
        site.users["where"] = "title != 'gone'"
    else:
        site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(3, title="gone") | {"4": person("u4", title="here")})
    site.people = crowd(4, title=error)
    result = site.run(code=1)
    assert f"'title' holds {error}, which a spreadsheet or an exporter" in result.errors["1"]
    assert (site.front.writes(), result.keeping_access) == ([], {"u4"})


def test_an_error_cell_of_a_workbook_enables_nobody(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(2, title="gone"))
    book = openpyxl.Workbook()
    book.active.append(["id", *person("")])
    book.active.append(["1", *person("u1", title="#REF!").values()])
    book.active.append(["2", *person("u2", title="=A9").values()])
    book.active.append(["", "", "", "", "", "#N/A", ""])
    book.save(site.folder / "people.xlsx")
    site.source["users"]["path"] = "people.xlsx"
    assert set(site.run(code=1).errors) == {"1", "2"}
    assert site.server.active() == set()


def test_an_error_does_no_harm_where_it_is_unused_or_expected(site):
    site.map["nickName"] = "{{ '' if nick == '#N/A' else nick }}"
    site.load(crowd(1, title="#REF!", nick="#N/A"))
    assert "nickName" not in site.server.raw_user("u1")


@pytest.mark.parametrize("groups", [{}, {"from_attribute": "teams"}], ids=["from_column", "from_attribute"])
def test_a_placeholder_for_a_list_makes_no_group_and_hurts_only_its_record(site, groups):
    site.job["groups"] = groups
    site.load({"1": person("u1", teams="own"), "2": person("u2", teams="a"), "3": person("u3", teams="a")})
    site.people["1"]["teams"], site.people["2"]["teams"] = "System.Object[]", ""
    assert site.run(code=1).keeping_access == {"u1"}
    assert site.server.groups() == {"own": {"u1"}, "a": {"u3"}}


@pytest.mark.parametrize("value", ["#N/A", "7"])
def test_a_damaged_join_value_is_not_taken_for_having_no_partner(site, value):
    site.config["sources"]["status"] = {"type": "csv", "users": {"path": "status.csv", "key": "number"}}
    site.job["join"] = [{"source": "status", "by": {"title": "number"}}]
    site.map["active"] = "{{ status.word != 'gone' }}"
    write_table(site.folder / "status.csv", [{"number": "007", "word": "gone"}])
    site.load(crowd(1, title="007"))
    site.people["1"]["title"] = value
    assert list(site.run(code=1).errors) == ["1"]
    assert site.server.active() == set()


def test_a_bad_date_keeps_nobody_in_a_group_or_a_role_and_gives_none(site):
    site.map |= {"nickName": "{{ born | date }}", "roles": "{{ title | split }}"}
    site.load(crowd(2, teams="Admins|Staff", title="admin|user", born="2000-01-01"))
    site.people["1"] |= {"teams": "Staff|New", "title": "user|owner", "born": "soon", "first": "Changed"}
    assert site.run(code=1).keeping_access == set()
    assert site.server.groups() == {"Admins": {"u2"}, "Staff": {"u1", "u2"}, "New": set()}
    account = site.server.raw_user("u1")
    assert (account["roles"], account["name"]["givenName"]) == ([{"value": "user"}], "U1")
    site.people["1"]["born"] = "2000-01-01"
    site.run()
    assert site.server.groups()["New"] == {"u1"}


@pytest.mark.parametrize("setting", ["active", "where"])
@pytest.mark.parametrize(
    "rule", ["born | date < today and title != 'gone'", "not (born | date > today or title == 'gone')"]
)
def test_one_certain_part_of_a_condition_ends_access(site, setting, rule):
    (site.users if setting == "where" else site.map)[setting] = f"{{{{ {rule} }}}}"
    site.load(crowd(3, born="2000-01-01"))
    site.people["1"] |= {"born": "#VALUE!", "title": "gone"}
    site.people["2"]["born"] = "soon"
    assert site.run(code=1).keeping_access == {"u2"}
    assert site.server.active() == {"u2", "u3"}


def test_a_bad_manager_cell_keeps_nobody_in_scope(site):
    site.users["where"], site.map["enterprise:manager"] = "title != 'gone'", "{{ boss }}"
    site.load(crowd(2, boss=""))
    site.people["1"] |= {"title": "gone", "boss": "#N/A"}
    assert site.run().counts == {"disable": 1}


def test_two_people_with_one_key_end_only_what_all_of_them_end(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(2, teams="a"))
    gone = {"title": "gone", "teams": "a"}
    others = [(key, person(f"x{key}", last="Other", **gone)) for key in "12"]
    export(site, ("1", person("u1", **gone)), ("2", person("u2", teams="a")), *others)
    assert site.run(code=1).keeping_access == {"u2"}
    assert site.server.active() == {"u2"}


def test_keyless_rows_shield_only_the_missing_and_each_of_those_is_named(site):
    site.users["where"] = "title not in ['terminated', 'candidate']"
    site.load(crowd(5, teams="a|b"))
    candidates = [("", person(f"new{number}", title="candidate")) for number in range(3)]
    terminated = [(key, person(f"u{key}", title="terminated", teams="a|b")) for key in "123"]
    export(site, *terminated, ("4", person("u4", teams="a")), *candidates)
    assert site.run(code=1).keeping_access == {"u5"}
    assert (site.server.active(), site.server.groups()) == ({"u4", "u5"}, {"a": {"u4", "u5"}, "b": {"u5"}})
    assert "STILL HAS ACCESS: u5 (key 5): this person is missing from the source" in site("status").out


def test_status_names_everyone_however_many_they_are(site):
    site.load(crowd(30))
    site.people = {"": person("keyless")}
    site.run(code=1)
    words = site("status").out.replace(",", " ").split()
    assert {f"u{number}" for number in range(1, 31)} <= set(words)


def test_doubt_takes_nothing_from_a_protected_account(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(2, teams="a"))
    site.users["protect"] = ["u1"]
    site.people["1"] |= {"title": "gone", "teams": "", "first": "#REF!"}
    site.run(code=1)
    assert site.front.writes() == []


@pytest.mark.parametrize("create_only", [["active"], []])
def test_a_leaver_whom_someone_has_enabled_is_disabled(site, create_only):
    site.users["create_only"], site.map["active"] = create_only, False
    site.load(crowd(3))
    site.server.set_active("u1", True)
    site.people = {"3": site.people["3"]}
    assert site.run().counts == {"disable": 1}
    assert site.server.active() == set()


@pytest.mark.parametrize(
    ("where", "mend"),
    [
        ("id not in [1004]", "Write '1004' in quotes, or put `| int`"),
        ("title | lower != true", "put `| bool`"),
        ("id.strip() is ne 4", "'4'"),
    ],
)
def test_comparing_text_with_a_number_is_warned_of(site, where, mend):
    site.users["where"] = where
    site.load(crowd(1))
    assert mend in " ".join(site.run().job["notices"])
    assert (mend in site("check").out, mend in site("preview", "staff").err) == (True, True)
    site.users["where"] = "id | int not in [1004] and id != '1004'"
    assert site.run().job["notices"] == []


def test_a_group_that_only_a_doubtful_row_names_is_marked(site):
    site.users["where"] = "title == 'now'"
    site.load({"1": person("ann", title="now", teams="Admins")})
    export(
        site, ("1", person("ann", title="#REF!", teams="Admins")), ("1", person("ann", title="now", teams="Support"))
    )
    assert site.run(code=1).keeping_access == {"ann"}


@pytest.mark.parametrize("external_id", ["{{ id }}", None])
def test_after_a_lost_state_a_doubtful_leaver_is_named(site, external_id):
    site.map["externalId"] = external_id
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(2))
    (site.folder / "state.db").unlink()
    site.people["1"] |= {"title": "gone", "first": "#REF!"}
    assert site.run(code=1).keeping_access == {"u1"}


def test_a_newcomer_without_names_does_not_get_the_account_of_the_keys_last_holder(site):
    site.job["guard"] = {"strict": True}
    site.load(crowd(3) | {"9": person("ann", last="Old")})
    old = site.server.raw_user("ann")["id"]
    site.people["9"] = person("zed", first="", last="")
    result = site.run(code=None)
    assert site.server.users().get("zed", {}).get("id") != old, (result.code, result.counts)


@pytest.mark.parametrize("login", ['a"b\\', "x" * 70_000], ids=["quotes", "long"])
def test_a_bad_login_of_someone_inactive_hurts_only_itself(site, login):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(3))
    site.people["9"] = person("x", title="gone", first="#REF!") | {"login": login}
    del site.people["3"]
    result = site.run(code=1)
    assert site.server.active() == {"u1", "u2"}, result.out[:600]


def test_a_mangled_key_that_is_also_the_login_makes_no_second_account(site):
    site.job["guard"] = {"strict": True}
    site.users["map"] = {"userName": "{{ id }}", "title": "{{ title }}"}
    site.load({"007": person("a"), "100": person("b")})
    site.people = {"7": person("a"), "100": person("b")}
    result = site.run(code=None)
    assert (set(site.server.users()), site.server.active()) == ({"007", "100"},) * 2, result.code


def test_a_leaver_who_returns_under_a_mangled_key_gets_no_second_account(site):
    site.job["guard"] = {"strict": True}
    site.map["userName"] = "{{ id }}"
    site.load({"007": person("a"), "100": person("b")})
    del site.people["007"]
    site.run()
    site.people["7"] = person("a")
    result = site.run(code=None)
    assert set(site.server.users()) == {"007", "100"}, result.code


def test_a_nameless_account_is_not_handed_to_a_named_stranger(site):
    site.load(crowd(3) | {"9": person("reception", first="", last="")})
    site.people["9"] = person("zed", last="Newman")
    site.run(code=1)
    assert "zed" not in site.server.users()


def test_a_leaver_who_returns_under_a_mangled_key_is_not_deleted(site):
    site.load({"007": person("a"), "100": person("b")})
    del site.people["007"]
    site.run()
    site.people["7"], site.users["on_missing"] = person("a"), "delete"
    site.run(code=1)
    assert (set(site.server.users()), site.server.active()) == ({"a", "b"}, {"b"})


def test_a_managers_key_that_has_lost_its_zeros_removes_no_manager(site):
    site.map["enterprise:manager"] = "{{ boss }}"
    site.load({"007": person("u1", boss=""), "008": person("u2", boss="007")})
    before = site.server.raw_user("u2")
    site.people["008"]["boss"] = "7"
    assert "its manager is '7', which a spreadsheet has probably made from '007'" in site.run(code=1).errors["008"]
    assert site.server.raw_user("u2") == before


@pytest.mark.parametrize(
    "where",
    ["title != '0090' and id | int > 0 and last != '90'", "title not in ['0090', '7']", "title | lookup('may', true)"],
)
@pytest.mark.parametrize("cell", ["90", "90,00"])
def test_a_compared_code_that_has_become_a_number_admits_nobody(site, where, cell):
    site.users["where"], site.job["tables"] = where, {"may": {"0090": False}}
    site.load({"1": person("u1", title="0090"), "2": person("u2", title="0100")})
    site.people["1"]["title"], site.people["2"]["title"] = cell, "100"
    assert f"title is '{cell}', which seems to be '0090' written as a number" in site.run(code=1).errors["1"]
    assert site.server.active() == {"u2"}
    site.users["where"] = f"title != '0090' or title == '{cell}'"
    site.run()
    assert site.server.active() == {"u1", "u2"}


@pytest.mark.parametrize(
    ("where", "code", "cell"),
    [
        ("'0090' not in title | split('|')", "0090", "90"),
        ("title | string != '0090'", "0090", "90"),
        ("title != '0.00'", "0.00", "0"),
        ("title != '4.10'", "4.10", "4,1"),
        ("title != '1000'", "1000", "1,000"),
        ("'1000' not in title | split(',')", "1000", "1,000"),
        ("'4711' not in title | split(',')", "4711", "4,711"),
        ("'010' not in title | split(',')", "010", "10,020"),
        ("title != '1000'", "1000", "1.000,00"),
    ],
)
def test_a_code_is_known_by_its_value_however_the_number_is_written(site, where, code, cell):
    site.users["where"] = where
    site.load({"1": person("u1", title=code), "2": person("u2", title="7")})
    site.people["1"]["title"] = cell
    assert f"seems to be '{code}'" in site.run(code=1).errors["1"]
    assert site.server.active() == {"u2"}


def test_a_list_of_codes_is_not_taken_for_one_number(site):
    site.users["where"] = "'1' in title | split(',')"
    site.load({"1": person("u1", title="1,0"), "2": person("u2", title="0,2"), "3": person("u3", title="1,000")})
    assert site.server.active() == {"u1", "u3"}


@pytest.mark.parametrize(("asked", "other"), [("4.10", "4.1"), ("4.1", "4.10")])
def test_the_tenth_part_is_not_taken_for_the_first(site, asked, other):
    site.users["where"] = f"title != '{asked}'"
    site.load({"1": person("u1", title=asked), "2": person("u2", title=other)})
    assert site.server.active() == {"u2"}


@pytest.mark.parametrize("as_object", [False, True])
def test_a_false_condition_is_no_role(site, as_object):
    role = "{{ title == 'boss' and 'admin' }}"
    site.map["roles"] = [{"value": role}] if as_object else role
    site.load({"1": person("u1", title="boss"), "2": person("u2")})
    assert [site.server.raw_user(name).get("roles") for name in ("u1", "u2")] == [[{"value": "admin"}], None]


def test_a_joined_row_that_can_be_nobodys_partner_is_named(site):
    site.config["sources"]["status"] = {"type": "csv", "users": {"path": "status.csv", "key": "number"}}
    site.job["join"], site.map["active"] = (
        [{"source": "status", "by": {"email": "mail"}}],
        "{{ status.word != 'gone' }}",
    )
    rows = [{"number": "1", "mail": "u1@example.com", "word": "here"}, {"number": "2", "mail": "", "word": "gone"}]
    write_table(site.folder / "status.csv", rows)
    [notice] = site.load(crowd(2)).job["notices"]
    assert "line 3: mail is empty" in notice
