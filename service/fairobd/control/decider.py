"""Decides one round from its inputs and the standing before it. It knows nothing of timing."""

from dataclasses import replace

import numpy as np

from fairobd.config.settings import Settings
from fairobd.control.carry_over import carry_over
from fairobd.control.decision import Costs, Decision, Episode, RoundInputs, Standing
from fairobd.control.policies import policy_for
from fairobd.core.policy import State
from fairobd.core.problem import Constraints, Round, Vector, switching_cost
from fairobd.models.choice import model_for
from fairobd.models.limits import Override


class Decider:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.model = model_for(settings)
        self.policy = policy_for(settings, self.model.fairness)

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
            return self._first_standing(inputs.time)
        standing = last.after
        if last.settings is not self.settings and last.settings != self.settings:
            standing = carry_over(last, self.settings, self._first_standing(inputs.time))
        state, episode = standing.policy, standing.episode

        length = int(self.settings.fleet.episode)
        if boundaries := (inputs.time - episode.start) // length:
            episode = self._empty_episode(episode.start + boundaries * length)
            state = self.policy.next_episode(state, boundaries)
        for run in inputs.passed_over:
            rounds = run.rounds - max(0, episode.start - run.time) // self.settings.round
            if rounds > 0:
                problem = self.model.problem(run.values, Constraints(state.action, state.action))
                episode = self._charge(episode, run.values, problem, state.action, rounds)
        return Standing(state, episode)

    def decide(
        self,
        before: Standing,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        sequence: int,
        revision: int,
    ) -> Decision:
        previous = before.policy.action
        constraints = self.model.constraints(inputs.values, previous, overrides)
        problem = self.model.problem(inputs.values, constraints)
        if self.settings.policy.kind == "proportional":
            state = State(self.model.limits.by_capacity(constraints), before.policy.duals)
        else:
            state = self.policy.step(before.policy, problem)

        switching = switching_cost(self.settings.cost.switching, state.action, previous)
        episode = self._charge(
            before.episode, inputs.values, problem, state.action, switching=switching
        )
        fairness = self.model.fairness(episode.burden / episode.rounds)
        return Decision(
            sequence=sequence,
            revision=revision,
            settings=self.settings,
            inputs=inputs,
            overrides=overrides,
            before=before,
            after=Standing(state, episode),
            policy=self.settings.policy.kind,
            dual=before.policy.dual,
            costs=Costs(problem.hitting(state.action), switching, fairness),
        )

    def problem_of(self, decision: Decision) -> Round:
        values, previous = decision.inputs.values, decision.before.policy.action
        constraints = self.model.constraints(values, previous, decision.overrides)
        return self.model.problem(values, constraints)

    def _first_standing(self, time: int) -> Standing:
        initial = [site.initial for site in self.settings.site]
        state = self.policy.start(initial, len(self.model.entities))
        return Standing(state, self._empty_episode(time))

    def _empty_episode(self, start: int) -> Episode:
        return Episode(
            start, 0, np.zeros(len(self.model.entities)), np.zeros(len(self.settings.site))
        )

    def _charge(
        self,
        episode: Episode,
        values: Vector,
        problem: Round,
        action: Vector,
        rounds: int = 1,
        switching: float = 0,
    ) -> Episode:
        held = rounds * action
        return replace(
            episode,
            rounds=episode.rounds + rounds,
            burden=episode.burden + problem.burden_of(held),
            site_burden=episode.site_burden + self.model.damage(values) * held,
            hitting=episode.hitting + rounds * problem.hitting(action),
            switching=episode.switching + switching,
        )
