"""Decides one round from its inputs and the state before it. The controller says when."""

from dataclasses import replace

from fairobd.config.settings import Settings
from fairobd.control.policy_choice import policy_for
from fairobd.core.arrays import Vector, vector
from fairobd.core.policy import State
from fairobd.core.problem import switching_cost
from fairobd.inputs.overrides import Override
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.planner.planned_round import Planner
from fairobd.round.carry_over import carry_over
from fairobd.round.decision import Cause, Costs, Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.settlement import settled
from fairobd.round.standing import Guard, Standing
from fairobd.round.steering import Situation, Steering
from fairobd.round.sums import (
    charge_for,
    empty_episode,
    follow,
    moved,
    round_charge,
    with_elapsed,
)


class Decider:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.model = model_for(settings)
        self.policy = policy_for(settings, self.model.fairness)
        plans = settings.policy.kind == "planner"
        self.planner = Planner(self.model, self.policy) if plans else None
        self._steering = self.model.active(Steering)
        self.replanning = [each for each in self._steering if each.plans_each_decision]

    @property
    def fallbacks(self) -> int:
        return self.policy.fallbacks + self.model.fallbacks

    @property
    def uses_cvxpy(self) -> bool:
        return bool(self.planner or self.replanning)

    def under(self, settings: Settings) -> "Decider":
        """A decider for these settings. After a reload, the running round keeps the old ones."""
        return self if settings is self.settings or settings == self.settings else Decider(settings)

    def next(
        self,
        last: Decision | None,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        now: float,
    ) -> Decision:
        elapsed = self._share_elapsed(inputs, now) if last and self.settings.tracks else 0.0
        occasion = Occasion(last.sequence + 1 if last else 1, 0, now, "round", elapsed)
        return self._plan_and_decide(last, inputs, overrides, occasion)

    def revise(
        self,
        last: Decision,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        now: float,
        cause: Cause,
    ) -> Decision:
        # The event clock has no time within a round, so a revision applies to the whole round.
        elapsed = self._share_elapsed(inputs, now) if self.settings.inputs.clock == "wall" else 0.0
        occasion = Occasion(last.sequence + 1, last.revision + 1, now, cause, elapsed)
        inputs = replace(inputs, plan=None)  # It was made for the round as it was.
        return self._plan_and_decide(last, inputs, overrides, occasion)

    def standing_before(
        self, last: Decision | None, inputs: RoundInputs, occasion: Occasion
    ) -> Standing:
        """The state at the start of the round, plus the part of the round that has passed.

        A revision starts from the same state as its round's first decision, so the duals step once.
        """
        before = self._with_elapsed_part(last, inputs, occasion)
        if not self._steering:
            return before
        states = {each.key: each.open(last, inputs, occasion) for each in self._steering}
        return before.with_features(states)

    def decide(
        self,
        before: Standing,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        occasion: Occasion,
    ) -> Decision:
        previous_allocation, values, model = before.policy.action, inputs.values, self.model
        at = Situation(model, before, inputs, overrides)
        problem = at.problem(previous_allocation)
        dual, planned = before.policy.dual, None
        if self.planner:
            after, plan, planned = self.planner.step(at)
            inputs, dual = replace(inputs, plan=plan), plan.dual
            charge = round_charge(before, at, after.policy.choice, problem)
        elif self.settings.policy.kind == "proportional":
            choice = model.limits.by_capacity(values, problem.constraints)
            charge = round_charge(before, at, choice, problem)
            after = moved(before, at, State.of(choice, before.policy.duals), charge)
        else:
            after, charge = follow(self.policy, before, at, problem)
        if self._steering:
            states = {each.key: each.close(at, problem, after, occasion) for each in self._steering}
            after = after.with_features(states)
        moving = switching_cost(self.settings.switching, after.policy.action, previous_allocation)
        fairness = model.fairness(after.episode.burden / after.episode.rounds)
        return Decision(
            sequence=occasion.sequence,
            revision=occasion.revision,
            at=occasion.at,
            cause=occasion.cause,
            model=model,
            inputs=inputs,
            overrides=overrides,
            before=before,
            after=after,
            policy="fairobd" if planned and planned.failure else self.settings.policy.kind,
            dual=dual,
            costs=Costs(charge.hitting, moving, fairness),
            planned=planned,
        )

    def _plan_and_decide(
        self,
        last: Decision | None,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        occasion: Occasion,
    ) -> Decision:
        before = self.standing_before(last, inputs, occasion)
        for feature in self.replanning:
            plan = feature.plan(Situation(self.model, before, inputs, overrides))
            inputs = replace(inputs, features={**inputs.features, feature.key: plan})
            before = self.standing_before(last, inputs, occasion)
        return self.decide(before, inputs, overrides, occasion)

    def _share_elapsed(self, inputs: RoundInputs, now: float) -> float:
        return min(1.0, max(0.0, (now - inputs.time) / self.settings.round))

    def _with_elapsed_part(
        self, last: Decision | None, inputs: RoundInputs, occasion: Occasion
    ) -> Standing:
        if last and occasion.revision:
            at_round_start, in_force, values = last.before, last.after, last.inputs.values
        else:
            at_round_start = in_force = self._start_of_round(last, inputs)
            values = inputs.values
        if not occasion.elapsed:
            return at_round_start

        def charge_elapsed_part(standing: Standing, until_now: Standing) -> Standing:
            return with_elapsed(standing, occasion.elapsed, self.model, values, until_now)

        before, guard = charge_elapsed_part(at_round_start, in_force), at_round_start.guard
        if guard and in_force.guard:
            guard_standing = charge_elapsed_part(guard.fairobd, in_force.guard.fairobd)
            before = replace(before, guard=replace(guard, fairobd=guard_standing))
        return before

    def _start_of_round(self, last: Decision | None, inputs: RoundInputs) -> Standing:
        """The state at the round's start, after new settings, episodes, downtime and late facts."""
        if last is None:
            fleet_standing = self._first_standing(inputs.time, self.model.initial(inputs.values))
        else:
            fleet_standing = self._advanced(last.after, last.model, inputs)
        if self.planner is None:
            return settled(fleet_standing, inputs.settlement)

        rule = self.planner.rule
        if last and last.after.guard:
            guard_standing = self._advanced(last.after.guard.fairobd, last.model, inputs)
            guard = rule.reopened(last.after.guard, fleet_standing, guard_standing)
        else:
            guard = Guard(fleet_standing)
        # No meter measures the guard's allocations, so the guard gets the fleet's settlement.
        guard = rule.settled(guard, settled(guard.fairobd, inputs.settlement))
        return replace(settled(fleet_standing, inputs.settlement), guard=guard)

    def _first_standing(self, time: int, initial: Vector) -> Standing:
        state = self.policy.start(initial, len(self.model.entities))
        return Standing(state, empty_episode(self.model, time))

    def _advanced(self, standing: Standing, last_model: Model, inputs: RoundInputs) -> Standing:
        """Advance the state from the end of the last decided round to the start of this round."""
        if last_model is not self.model and last_model.settings != self.settings:
            # A site that joins a running fleet has no share of the load yet.
            initial = vector([site.initial for site in self.settings.site])
            fresh = self._first_standing(inputs.time, initial)
            standing = carry_over(standing, last_model, self.model, fresh)

        state, episode = standing.policy, standing.episode
        episode_length = int(self.settings.fleet.episode)
        if boundaries := (inputs.time - episode.start) // episode_length:
            episode = empty_episode(self.model, episode.start + boundaries * episode_length)
            state = self.policy.next_episode(state, boundaries)

        for run in inputs.passed_over:
            rounds_before_the_episode = max(0, episode.start - run.time) // self.settings.round
            rounds = run.rounds - rounds_before_the_episode
            if rounds > 0:
                charge = charge_for(self.model, run.values, state.choice, standing.extra)
                episode = episode.plus(charge * rounds, rounds)
        return Standing(state, episode, drift=standing.drift, extra=standing.extra)
