"""The promise: no community bears more than under the baseline, plus a leeway."""

from fairobd.features.promise.books.bookkeeping import PromiseBookkeeping
from fairobd.features.promise.show.view import PromiseView
from fairobd.features.promise.steer.steering import PromiseSteering


class Promise(PromiseSteering, PromiseBookkeeping, PromiseView):
    pass
