"""Decides one round from its inputs and the standing before it. It knows nothing of timing."""

from dataclasses import replace

from fairobd.config.settings import Settings
from fairobd.control.baselines import policy_for
from fairobd.control.decision import Cause, Costs, Decision, Occasion
from fairobd.core.policy import State
from fairobd.core.problem import switching_cost
from fairobd.episode.carry_over import carry_over
from fairobd.episode.charges import (
    charge_for,
    empty_episode,
    follow,
    moved,
    round_charge,
    stood_until,
)
from fairobd.episode.settlement import settled
from fairobd.episode.standing import Guard, Standing
from fairobd.inputs.inbox import RoundInputs
from fairobd.inputs.overrides import Override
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

    @property
    def fallbacks(self) -> int:
        return self.policy.fallbacks + self.model.fallbacks

    def under(self, settings: Settings) -> "Decider":
        """A reload takes effect with the next round; earlier ones keep the settings they had."""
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
        return self.decide(self.opening(last, inputs, occasion), inputs, overrides, occasion)

    def revise(
        self,
        last: Decision,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        now: float,
        cause: Cause,
    ) -> Decision:
        # The event clock knows no moment within a round, so there a revision holds for all of it.
        elapsed = self._share_elapsed(inputs, now) if self.settings.inputs.clock == "wall" else 0.0
        occasion = Occasion(last.sequence + 1, last.revision + 1, now, cause, elapsed)
        return self.decide(self.opening(last, inputs, occasion), inputs, overrides, occasion)

    def opening(self, last: Decision | None, inputs: RoundInputs, occasion: Occasion) -> Standing:
        """What a decision starts from: for a revision its round's start, so duals step once."""
        if last and occasion.revision:
            before, stands, values = last.before, last.after, last.inputs.values
        else:
            before = stands = self._open_round(last, inputs)
            values = inputs.values
        share = occasion.elapsed
        if not share:
            return before
        if (guard := before.guard) and stands.guard:
            theirs = stands.guard.fairobd.policy.choice
            fairobd = stood_until(share, guard.fairobd, self.model, values, theirs)
            before = replace(before, guard=replace(guard, fairobd=fairobd))
        return stood_until(share, before, self.model, values, stands.policy.choice)

    def decide(
        self,
        before: Standing,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        occasion: Occasion,
        plan_failure: str | None = None,
    ) -> Decision:
        """`plan_failure` repeats a past one, such as a time-out, to verify that round."""
        previous, values, model = before.policy.action, inputs.values, self.model
        problem = model.problem(values, model.constraints(values, previous, overrides))
        dual, planned = before.policy.dual, None
        if self.planning:
            after, dual, planned = self.planning.step(before, inputs, overrides, plan_failure)
            charge = round_charge(before, model, values, after.policy.choice, problem)
        elif self.settings.policy.kind == "proportional":
            choice = model.limits.by_capacity(values, problem.constraints)
            charge = round_charge(before, model, values, choice, problem)
            after = moved(before, State.of(choice, before.policy.duals), charge, model)
        else:
            after, charge = follow(self.policy, before, model, inputs, problem)
        moving = switching_cost(self.settings.switching, after.policy.action, previous)
        fairness = model.fairness(after.episode.burden / after.episode.rounds)
        return Decision(
            occasion.sequence,
            occasion.revision,
            occasion.at,
            occasion.cause,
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

    def _share_elapsed(self, inputs: RoundInputs, now: float) -> float:
        return min(1.0, max(0.0, (now - inputs.time) / self.settings.round))

    def _open_round(self, last: Decision | None, inputs: RoundInputs) -> Standing:
        """The standing after any new settings, episodes, downtime and meter readings."""
        if last is None:
            ours, guard = self._first_standing(inputs.time), None
        else:
            ours, guard = self._reopen(last.after, last.model, inputs), last.after.guard
        if self.planning is None:
            return self._settled(ours, inputs)
        if last is None or guard is None:
            guard = Guard(ours)
        else:
            fairobd = self._reopen(guard.fairobd, last.model, inputs)
            guard = self.planning.rule.reopened(guard, ours, fairobd)
        # No meter sees FairOBD's own trajectory, so it is taken to be off by as much as ours.
        guard = self.planning.rule.settled(guard, self._settled(guard.fairobd, inputs))
        return replace(self._settled(ours, inputs), guard=guard)

    def _settled(self, standing: Standing, inputs: RoundInputs) -> Standing:
        corrections = inputs.corrections
        return settled(standing, self.model, corrections) if corrections else standing

    def _first_standing(self, time: int) -> Standing:
        initial = [site.initial for site in self.settings.site]
        state = self.policy.start(initial, len(self.model.entities))
        return Standing(state, empty_episode(self.model, time))

    def carried(self, standing: Standing, was: Model, time: int) -> Standing:
        """A standing from earlier settings, fitted to these."""
        if was is self.model or was.settings == self.settings:
            return standing
        return carry_over(standing, was, self.model, self._first_standing(time))

    def _reopen(self, standing: Standing, was: Model, inputs: RoundInputs) -> Standing:
        standing = self.carried(standing, was, inputs.time)
        state, episode = standing.policy, standing.episode
        length = int(self.settings.fleet.episode)
        if boundaries := (inputs.time - episode.start) // length:
            episode = empty_episode(self.model, episode.start + boundaries * length)
            state = self.policy.next_episode(state, boundaries)
        for run in inputs.passed_over:
            rounds = run.rounds - max(0, episode.start - run.time) // self.settings.round
            if rounds > 0:
                charge = charge_for(self.model, run.values, state.choice)
                episode = episode.plus(charge * rounds, rounds)
        return Standing(state, episode, drift=standing.drift)
