"""Actions for a Front that make an honest server lie."""

import json
import uuid
from dataclasses import replace

from tests.support.http import Answer, refusal


def proxys_404(request, forward):
    return Answer(404, b"404 page not found\n", {"Content-Type": "text/plain"})


def ignore(request, forward):
    """Accepts any write with a reply that shows nothing, and does not make it."""
    if request.path.endswith("/Bulk"):
        return Answer(200, {"Operations": [_claimed(step) for step in request.json["Operations"]]})
    if request.method == "POST":
        return Answer(201, b"", {"Location": f"{request.path}/{uuid.uuid4().hex}"})
    return Answer(204)


def _claimed(step):
    is_create = step["method"] == "POST"
    location = f"{step['path']}/{uuid.uuid4().hex}" if is_create else step["path"]
    return {
        "method": step["method"],
        "bulkId": step["bulkId"],
        "status": "201" if is_create else "204",
        "location": location,
    }


def ignore_and_show(front):
    """Answers a write to an existing resource with that resource as it was."""

    def action(request, forward):
        if request.method == "POST":
            return ignore(request, forward)
        return front.call(replace(request, method="GET", body=b""), "")

    return action


def altering(change):
    """Changes each resource in a reply, in place."""

    def action(request, forward):
        answer = forward()
        if answer.body and answer.status < 300:
            data = answer.json
            for resource in data.get("Resources", [data]):
                change(resource)
            answer.body = data
        return answer

    return action


def hiding(name):
    return altering(lambda resource: resource.pop(name, None))


def list_only_the_active(site):
    def active_only(group):
        active = {site.server.raw_user(name)["id"] for name in site.server.active()}
        group["members"] = [member for member in group.get("members", ()) if member["value"] in active]

    site.front.on(altering(active_only), "GET", "/Groups")


def sending(change):
    """Changes each request's JSON, in place, before the server sees it."""

    def action(request, forward):
        data = request.json
        change(data)
        request.body = json.dumps(data).encode()
        return forward()

    return action


class Lag:
    """A change is made only after the next read, and a new resource is denied by the next request that names it."""

    def __init__(self, front):
        self._front = front
        self._waiting = []
        self._new = set()

    def __call__(self, request, forward):
        if request.method == "POST":
            self.catch_up()
            answer = forward()
            if answer.status == 201:
                self._new.add(answer.json["id"])
            return answer
        if denied := {id_ for id_ in self._new if id_ in request.path}:
            self._new -= denied
            return refusal(404, "no such resource")
        if request.is_write:
            self._waiting.append(request)
            return Answer(204)
        answer = forward()
        self.catch_up()
        return answer

    def catch_up(self):
        while self._waiting:
            self._front.call(self._waiting.pop(0), "")


def leave_out_what_is_false(site):
    site.front.on(altering(lambda user: user.get("active") is False and user.pop("active")), "GET", "/Users")


def deactivate_in_place_of_deleting(site):
    def deactivate(request, forward):
        [user] = [user for user in site.server.all_users() if user["id"] in request.path]
        site.server.set_active(user["userName"], False)
        return Answer(204)

    site.front.on(deactivate, "DELETE", "/Users")
