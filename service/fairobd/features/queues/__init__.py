"""Jobs that cannot move, but can wait for better hours.

Every daemon loads the four roles below, and most fleets have no queue. So their files import the
rest of this package only inside the methods that need it.
"""

from fairobd.features.queues.books.bookkeeping import QueueBookkeeping
from fairobd.features.queues.show.statement import QueueStatement
from fairobd.features.queues.show.view import QueueView
from fairobd.features.queues.steer.steering import QueueSteering


class Queues(QueueView, QueueStatement, QueueBookkeeping, QueueSteering):
    pass
