"""Jobs that cannot move, but can wait for better hours."""

from fairobd.features.queues.books.bookkeeping import QueueBookkeeping
from fairobd.features.queues.show.statement import QueueStatement
from fairobd.features.queues.show.view import QueueView
from fairobd.features.queues.steer.steering import QueueSteering


class Queues(QueueView, QueueStatement, QueueBookkeeping, QueueSteering):
    pass
