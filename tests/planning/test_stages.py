"""Each stage makes new values, so a snapshot can serve several jobs, and facts several plans."""

from contextlib import closing
from copy import deepcopy
from datetime import date

import pytest

from syncd.core.plan import Plan
from syncd.engine.gathering import facts_from_state, known_to_state, with_target
from syncd.engine.job import Control, open_job
from syncd.engine.reading import Reader, Reading, open_reader, take_snapshot
from syncd.mapping.enrichment import Enrichment
from syncd.mapping.job import JobMapping
from syncd.mapping.snapshots import Known, map_snapshot
from syncd.planning.judgement import judge
from syncd.planning.narrowing import narrowed
from syncd.planning.planner import make_plan
from syncd.settings.config import load_config
from tests.support.site import MAP, crowd, person


def config_of(site):
    site.save()
    return load_config(site.folder / "syncd.yaml")


def test_two_jobs_map_one_snapshot(site):
    site.people = crowd(2, teams="a") | {"3": person("u3", teams="b", title="Cook")}
    cooks = {"where": "title == 'Cook' and 'b' in groups", "map": MAP}
    site.config["jobs"]["cooks"] = site.job | {"users": cooks}
    config = config_of(site)
    with closing(config.open_source("hr")) as source:
        mappings = [JobMapping(config, name, source.kinds(), source.usual_map) for name in ("staff", "cooks")]
        snapshot = take_snapshot(source, mappings[1].fields, Control())
    (site.folder / "people.csv").unlink()
    staff, cooks, again = (
        map_snapshot(mapping, snapshot, Enrichment(date(2030, 1, 1)), Known()) for mapping in [*mappings, mappings[0]]
    )
    assert staff.members == {"a": {"1", "2"}, "b": {"3"}}
    assert (list(cooks.kinds["users"].wanted), cooks.members) == (["3"], {"b": {"3"}})
    assert again.kinds == staff.kinds


def test_planning_for_all_keys_or_a_few_changes_no_fact(site):
    site.users["on_missing"], site.map["enterprise:manager"] = "delete", "{{ boss }}"
    site.load(crowd(4, teams="a", boss="1"))
    del site.people["1"]
    site.people |= {"2": person("u2", teams="b", boss="1", first="New"), "5": person("u5", teams="a", boss="2")}
    config = config_of(site)
    with open_job(config, "staff", Control()) as job, open_reader(config, "staff", Control()) as reader:
        kinds = reader.mapping.kinds
        known = known_to_state(job, reader.mapping, kinds, {})
        snapshot = reader.snapshot()
        facts = facts_from_state(job, reader.mapping, kinds, Reading(snapshot, reader.map(snapshot, known)), known)
        before = deepcopy(facts)

        def planned(some):
            whole = with_target(job, some, {})
            plan = make_plan(Plan("staff", "", "", {}, kinds), whole, judge(whole))
            return {f"{change.op} {change.label}" for change in plan.changes}

        few = planned(narrowed(facts, "users", {"2", "5"}))
        assert few == {"update u2", "create u5", "create b", "add_member u2 in b", "add_member u5 in a"} | {
            "remove_member u2 in a"
        }
        assert planned(facts) - few == {"delete u1", "remove_member u1 in a", "update u3", "update u4"}
    assert facts == before


def test_a_spent_stream_is_never_taken_for_an_empty_source(site):
    site.people = crowd(1)
    with open_reader(config_of(site), "staff", Control()) as reader:
        snapshot = reader.snapshot()
        assert list(reader.map(snapshot, Known()).kinds["users"].present) == ["1"]
        with pytest.raises(RuntimeError, match="only once"):
            reader.map(snapshot, Known())


def test_a_plan_outlasts_a_run_that_deletes_while_it_reads(site, monkeypatch):
    site.users["on_missing"] = "delete"
    site.load({"1": person("u1", teams="a"), "2": person("u2", teams="b")})
    del site.people["2"]
    map_alone = Reader.map

    def with_a_run_beside(*arguments):
        monkeypatch.setattr(Reader, "map", map_alone)
        assert site.spawn("run").wait() == 0
        return map_alone(*arguments)

    monkeypatch.setattr(Reader, "map", with_a_run_beside)
    assert site("plan", "--json").counts == {}
