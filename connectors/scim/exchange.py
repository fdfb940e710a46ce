"""The requests of one write, and the outcome that they come to."""

from collections.abc import Callable

from connectors.http.messages import Refused, Reply, Request, Unanswered
from connectors.http.transport import Transport
from connectors.scim.refusals import NO_SUCH_METHOD, Impossible, refusal_of
from syncd.connector import Outcome, Resource, Status, TargetError


class Gone(TargetError):
    """The resource to change does not exist."""

    def __init__(self, reply: Reply) -> None:
        super().__init__(str(reply))
        self.reply = reply


class Exchange:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._first_write: Reply | None = None
        self.last_write: Reply | None = None
        self._last: Request | None = None
        self._shortfall = ""

    def send(self, request: Request) -> Reply:
        self._last = request
        reply = self._transport.send(request)
        if not reply.ok:
            raise Refused(reply)
        if request.method != "GET":
            self._first_write = self._first_write or reply
            self.last_write = reply
        return reply

    def fell_short(self, reply: Reply | None, words: str) -> None:
        """The write counts as made, although the server has refused a part of it."""
        self._first_write, self._shortfall = self._first_write or reply, words

    def outcome(self, work: Callable[[], Resource | None]) -> Outcome:
        """A failure after a part was made is UNKNOWN, so that the engine reads what the target now holds."""
        try:
            resource = work()
        except Gone as error:
            return outcome_of(Status.GONE, error.reply, str(error))
        except Refused as error:
            # A success that is not SCIM may still have been one.
            doubt = self._first_write or (error.reply.status < 300 and self._is_writing)
            return outcome_of(Status.UNKNOWN if doubt else Status.FAILED, error.reply, str(error))
        except Unanswered as error:
            outcome = outcome_of(self._status_without_answer(error), error.reply, str(error))
            return outcome._replace(request=str(self._last), attempts=error.attempts, fatal=error.fatal)
        except Impossible as error:
            return outcome_of(Status.UNKNOWN if error.partly else Status.FAILED, self._first_write, str(error))
        except TargetError as error:
            return outcome_of(Status.UNKNOWN if self._first_write else Status.FAILED, self._first_write, str(error))
        outcome = outcome_of(Status.OK, self._first_write, self._shortfall, resource)
        return outcome._replace(falls_short=True) if self._shortfall else outcome

    def _status_without_answer(self, error: Unanswered) -> Status:
        if self._first_write or (error.sent and self._is_writing):
            return Status.UNKNOWN
        return Status.FAILED if error.attempts or error.fatal else Status.UNSENT

    @property
    def _is_writing(self) -> bool:
        return self._last is not None and self._last.method != "GET"


def outcome_of(status: Status, reply: Reply | None, message: str = "", resource: Resource | None = None) -> Outcome:
    if reply is None:
        return Outcome(status, resource, message, attempts=0)
    told = (reply.request, reply.status, reply.attempts, reply.ecid, reply.rid)
    outcome = Outcome(status, resource, message, *told, request_id=reply.request_id)
    if status is Status.OK:
        return outcome
    if reply.request.startswith("PATCH") and reply.status in NO_SUCH_METHOD and reply.text.strip():
        advice = (
            "This answer may come from a proxy. If you cannot let PATCH requests through, set `quirks.update: put`."
        )
        return outcome._replace(message=f"{message} {advice}")
    return outcome._replace(refusal=None if reply.request.startswith("GET") else refusal_of(reply))
