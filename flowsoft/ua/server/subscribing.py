"""The subscription services (Part 4, 5.13)."""

import itertools
import secrets

from asyncua import ua

from flowsoft.ua.codes import Status, StatusError
from flowsoft.ua.server import limits
from flowsoft.ua.server.connection import Request
from flowsoft.ua.server.sessions import Session, Sessions
from flowsoft.ua.server.subscription import Subscription
from flowsoft.ua.server.values import TagValues
from flowsoft.ua.stack.binary import array, uint32
from flowsoft.ua.stack.server import RequestReader

GOOD = uint32(Status.Good)


class Subscribing:
    def __init__(self, sessions: Sessions, values: TagValues, most: int) -> None:
        self._sessions, self._values, self._most = sessions, values, most
        # Not from 1, or a client that outlives a restart could take a new subscription for its old one.
        self._ids = itertools.count(secrets.randbelow(2**30))

    async def create(self, request: Request, session: Session) -> bytes:
        asked = request.body.decode(ua.CreateSubscriptionParameters)
        if not self._sessions.free(lambda: len(self._sessions.subscriptions()) < self._most):
            raise StatusError(Status.BadTooManySubscriptions, "server.max_subscriptions is reached")
        subscription = Subscription(next(self._ids) % (2**31 - 1) + 1, self._values, asked)
        session.publisher.subscriptions[subscription.id] = subscription
        return uint32(subscription.id) + subscription.revised()

    async def modify(self, request: Request, session: Session) -> bytes:
        asked = request.body.decode(ua.ModifySubscriptionParameters)
        subscription = session.publisher.subscription(asked.SubscriptionId)
        subscription.revise(asked)
        return subscription.revised()

    async def set_publishing_mode(self, request: Request, session: Session) -> bytes:
        is_enabled = request.body.decode(ua.Boolean)

        def set_one(id: int) -> bytes:
            session.publisher.subscription(id).is_enabled = is_enabled
            return GOOD

        return await request.each(ua.UInt32, set_one, uint32)

    async def delete(self, request: Request, session: Session) -> bytes:
        def delete_one(id: int) -> bytes:
            session.publisher.delete(id)
            return GOOD

        return await request.each(ua.UInt32, delete_one, uint32)

    async def transfer(self, request: Request, session: Session) -> bytes:
        """A subscription never leaves its session. A client that lost its session subscribes again."""

        def refuse(id: int) -> bytes:
            session.publisher.subscription(id)
            raise StatusError(Status.BadNothingToDo)

        return await request.each(ua.UInt32, refuse, lambda status: uint32(status) + array([]))

    async def publish(self, request: Request, session: Session) -> None:
        count = request.body.decode(ua.Int32)
        if count > limits.ACKNOWLEDGEMENTS:
            raise StatusError(Status.BadTooManyOperations)
        pairs = [(request.body.decode(ua.UInt32), request.body.decode(ua.UInt32)) for _ in range(count)]
        request.body = RequestReader(b"")  # the request may wait long, and could be large
        session.publisher.wait(request, array([session.publisher.acknowledge(*pair) for pair in pairs]))

    async def republish(self, request: Request, session: Session) -> bytes:
        asked = request.body.decode(ua.RepublishParameters)
        messages = session.publisher.subscription(asked.SubscriptionId).unacknowledged
        if asked.RetransmitSequenceNumber not in messages:
            raise StatusError(Status.BadMessageNotAvailable)
        return messages[asked.RetransmitSequenceNumber]
