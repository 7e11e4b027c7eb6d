"""Decides one round from its inputs and the standing before it. It knows nothing of timing."""

from dataclasses import replace

from fairobd.config.settings import Settings
from fairobd.control.baselines import policy_for
from fairobd.control.decision import Costs, Decision
from fairobd.core.policy import State
from fairobd.core.problem import Constraints, Round, switching_cost
from fairobd.inputs.inbox import RoundInputs
from fairobd.inputs.overrides import Override
from fairobd.ledger.carry_over import carry_over
from fairobd.ledger.charges import charge, empty_episode, moved
from fairobd.ledger.standing import Guard, Standing
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.planner.planned_round import Planning


class Decider:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.model = model_for(settings)
        self.policy = policy_for(settings, self.model.fairness)
        plans = settings.policy.kind == "planner"
        self.planning = Planning(self.model, self.policy) if plans else None

    def under(self, settings: Settings) -> "Decider":
        """A reload takes effect with the next round; earlier ones keep the settings they had."""
        return self if settings is self.settings or settings == self.settings else Decider(settings)

    def next(
        self, last: Decision | None, inputs: RoundInputs, overrides: tuple[Override, ...]
    ) -> Decision:
        sequence = last.sequence + 1 if last else 1
        return self.decide(self.open(last, inputs), inputs, overrides, sequence, revision=0)

    def revise(self, last: Decision, overrides: tuple[Override, ...]) -> Decision:
        """The same round from the same standing, so the dual steps once."""
        return self.decide(
            last.before, last.inputs, overrides, last.sequence + 1, last.revision + 1
        )

    def open(self, last: Decision | None, inputs: RoundInputs) -> Standing:
        """The standing as this round begins, after any new settings, episodes and downtime."""
        if last is None:
            ours, guard = self._first_standing(inputs.time), None
        else:
            ours, guard = self._reopen(last.after, last.model, inputs), last.after.guard
        if self.planning is None:
            return ours
        if last is None or guard is None:
            return replace(ours, guard=Guard(ours))
        fairobd = self._reopen(guard.fairobd, last.model, inputs)
        if fairobd.episode.start == guard.fairobd.episode.start:
            return replace(ours, guard=replace(guard, fairobd=fairobd))
        # The last episode has paid for the way back, so its reserve carries over.
        reserve = self.planning.rule.reserve(ours.policy.action, fairobd.policy.action)
        return replace(ours, guard=Guard(fairobd, credit=reserve))

    def decide(
        self,
        before: Standing,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        sequence: int,
        revision: int,
        plan_failure: str | None = None,
    ) -> Decision:
        """`plan_failure` repeats a past one, such as a time-out, to verify that round."""
        previous, values, model = before.policy.action, inputs.values, self.model
        problem = model.problem(values, model.constraints(values, previous, overrides))
        if self.planning:
            after, dual, planned = self.planning.step(before, inputs, overrides, plan_failure)
        else:
            state, dual, planned = self._step(before.policy, problem), before.policy.dual, None
            after = moved(before, state, model, values, problem)
        action, episode = after.policy.action, after.episode
        return Decision(
            sequence=sequence,
            revision=revision,
            model=self.model,
            inputs=inputs,
            overrides=overrides,
            before=before,
            after=after,
            policy="fairobd" if planned and planned.failure else self.settings.policy.kind,
            dual=dual,
            costs=Costs(
                problem.hitting(action),
                switching_cost(self.settings.cost.switching, action, previous),
                self.model.fairness(episode.burden / episode.rounds),
            ),
            planned=planned,
        )

    def _step(self, state: State, problem: Round) -> State:
        if self.settings.policy.kind == "proportional":
            return State(self.model.limits.by_capacity(problem.constraints), state.duals)
        return self.policy.step(state, problem)

    def _first_standing(self, time: int) -> Standing:
        initial = [site.initial for site in self.settings.site]
        state = self.policy.start(initial, len(self.model.entities))
        return Standing(state, empty_episode(self.model, time))

    def _reopen(self, standing: Standing, was: Model, inputs: RoundInputs) -> Standing:
        if was is not self.model and was.settings != self.settings:
            standing = carry_over(standing, was, self.model, self._first_standing(inputs.time))
        state, episode = standing.policy, standing.episode
        length = int(self.settings.fleet.episode)
        if boundaries := (inputs.time - episode.start) // length:
            episode = empty_episode(self.model, episode.start + boundaries * length)
            state = self.policy.next_episode(state, boundaries)
        for run in inputs.passed_over:
            rounds = run.rounds - max(0, episode.start - run.time) // self.settings.round
            if rounds > 0:
                problem = self.model.problem(run.values, Constraints(state.action, state.action))
                damage = self.model.damage(run.values)
                episode = charge(episode, problem, damage, state.action, rounds=rounds)
        return Standing(state, episode)
