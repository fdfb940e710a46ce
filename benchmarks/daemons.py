"""`syncd daemon`: how soon it reacts, whether it grows, and how it scales over hosts."""

import re
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks.lab import MAP, REPEATS, SYNCD, Figure, background, configure, directory, export, run, sample, sink
from tests.support.machine import eventually, free_port
from tests.support.postgres import Postgres
from tests.support.site import events
from tests.support.slapd import LOCKED, person_dn


def _daemon(folder, number=0):
    return background([SYNCD, "daemon"], folder, f"daemon{number}.log")


def watch(folder):
    for syncprov, method in ((True, "RFC 4533 sync"), (False, "polling")):
        place = folder / method
        place.mkdir()
        with directory(place, 10_000, syncprov=syncprov) as slapd, sink(place) as tenants:
            tenant, delays = tenants(), []
            configure(place, slapd.settings(), tenant.url, {"watch": True, "schedule": "every 1h"})
            run(place)
            with _daemon(place):
                for number in range(REPEATS):
                    time.sleep(4.3)
                    tenant.counts()
                    started = time.time()
                    slapd.replace(person_dn(sample(number)["uid"]), **LOCKED)
                    delays.append(eventually(lambda t=tenant: t.counts()["last_write_at"], "the write") - started)
            assert sum(not user["active"] for user in tenant.dump()["users"]) == REPEATS
        work = f"a user disabled in a 10,000-user slapd reaches the target, by {method}"
        yield Figure(work, f"{median(delays):.2f} s, at worst {max(delays):.2f} s", "", "3 s", max(delays) <= 3)


def _footprint(process, folder):
    """The lowest of many looks, which is what stays between runs."""
    looks = []
    for _ in range(200):
        status = Path(f"/proc/{process.pid}/status").read_text()
        memory, threads = (int(re.search(rf"{name}:\s+(\d+)", status)[1]) for name in ("VmRSS", "Threads"))
        descriptors = len(list(Path(f"/proc/{process.pid}/fd").iterdir()))
        looks.append((memory // 1000, threads, descriptors, (folder / "state.db").stat().st_size // 1000))
        time.sleep(0.02)
    return [min(column) for column in zip(*looks, strict=True)]


def flat(folder):
    with directory(folder, 100) as slapd, sink(folder) as tenants:
        names = [f"job{number}" for number in range(4)]
        job = {"source": "people", "schedule": "every 1s", "users": {"map": MAP}}
        more = {
            "targets": {name: {"url": tenants(name).url} for name in names},
            "jobs": {name: job | {"target": name} for name in names},
            "http": {"listen": f"127.0.0.1:{free_port()}", "token": "sample-token"},
        }
        configure(folder, slapd.settings(), "", **more)
        with _daemon(folder) as daemon:
            footprints = []
            # The first mark comes once each job's history of quiet runs is full.
            for mark in (450, 1450):
                while len(events(daemon, "run")) < mark:
                    assert daemon.poll() is None, daemon.log.read_text()
                    time.sleep(2)
                footprints.append(_footprint(daemon, folder))
        assert all(line["status"] == "ok" for line in events(daemon, "run")[:1450])
    before, after = footprints
    words = "{} MB, {} threads, {} descriptors, state {} KB"
    met = (
        after[0] <= before[0] * 1.05
        and after[1] <= before[1]
        and after[2] <= before[2]
        and after[3] <= before[3] * 1.05
    )
    yield Figure("the daemon after 1,000 more quiet runs", words.format(*after), words.format(*before), "flat", met)


def hosts(folder):
    seconds = {}
    with Postgres() as postgres, sink(folder) as make_tenant:
        source = export(folder, 300)
        for number in (1, 3):
            tenants = {f"job{n}": make_tenant(f"on{number}-{n}", bulk=False, rate=20) for n in range(12)}
            job = {"source": "people", "schedule": "every 3650d", "users": {"map": MAP}}
            more = {
                "state": postgres.new_database(),
                "daemon": {"slots": 2},
                "targets": {name: {"url": tenant.url, "rate_limit": "20/s"} for name, tenant in tenants.items()},
                "jobs": {name: job | {"target": name} for name in tenants},
            }
            configure(folder, source, "", **more)
            started = time.perf_counter()
            with ExitStack() as stack:
                daemons = [stack.enter_context(_daemon(folder, n)) for n in range(number)]
                while len(ended := [line for daemon in daemons for line in events(daemon, "run")]) < 12:
                    assert all(daemon.poll() is None for daemon in daemons)
                    time.sleep(0.25)
                seconds[number] = time.perf_counter() - started
            assert sorted(line["job"] for line in ended) == sorted(tenants)
            for tenant in tenants.values():
                tenant.verify(300)
    gain = seconds[1] / seconds[3]
    work = "12 jobs of 300 creates at 20 a second, on three daemons of two slots"
    yield Figure(
        work,
        f"{seconds[3]:.1f} s ({gain:.2f} × as fast)",
        f"one daemon {seconds[1]:.1f} s",
        "2.5 × as fast",
        gain >= 2.5,
    )
