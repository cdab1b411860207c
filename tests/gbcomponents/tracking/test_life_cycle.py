"""Random lives of a pipeline on a real store, beside a plain record of what a person would expect."""

from contextlib import suppress

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from gbcomponents import tracking
from gbcomponents.errors import InputError
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.tracking import memory, pruning
from gbcomponents.tracking.history import StaleDecision
from tests.gbcomponents.tracking.lives import Killed, Life, dying_store

pytestmark = pytest.mark.slow

picks = st.integers(0, 3)  # counted from the newest model
kills = st.none() | st.integers(0, 30)  # the number of calls to MLflow before the process dies


class LifeCycle(RuleBasedStateMachine):
    @initialize()
    def begin(self):
        self.life, self.events, self.moves_in_mlflow = Life(), [], 0
        self.champion = self.input = self.life.run(table="table-1")
        self.earlier, self.trained = [], {1}
        self.held, self.accepted, self.rejected, self.decayed, self.failing = set(), set(), set(), set(), set()

    def pick(self, back):
        models = [each.version for each in tracking.list_models(self.life.store, self.life.name)]
        models = [version for version in models if version in self.trained]
        return models[-1 - back % len(models)]

    def news(self):
        return [event.event for event in self.life.history.events[len(self.events) :]]

    def crown(self, model, *, by_hand=False, backwards=False):
        if not backwards:
            self.earlier = [*self.earlier, self.champion][-5:]
        if by_hand:
            self.accepted = {each for each in self.accepted if each < model} | {model}
            self.rejected.discard(model)
        self.champion = model

    @rule(outcome=st.sampled_from(["promoted", "kept", "held"]), kill=kills)
    def run(self, outcome, kill):
        model = tracking.list_models(self.life.store, self.life.name)[-1].version + 1
        with suppress(Killed):
            fault = f"'column {model}' leaks."
            self.life.run(outcome, f"table-{model}", fault, committing=None if kill is None else dying_store(kill))
        if self.news() == ["failed"]:
            assert kill is not None
            self.failing.add("retrain")
            return
        assert self.news() == [outcome]
        self.input = model
        self.trained.add(model)
        self.failing.discard("retrain")
        self.held |= {model} if outcome == "held" else set()
        if outcome == "promoted":
            self.crown(model)

    @rule(back=picks)
    def skip(self, back):
        model = self.pick(back)
        if self.life.skip(f"table-{model}"):
            self.input = model
            self.failing.discard("retrain")

    @rule(action=st.sampled_from(["accept", "reject", "rollback"]), back=picks, kill=kills)
    def decide_twice(self, action, back, kill):
        life, seen = self.life, self.life.history.revision
        model = self.champion if action == "rollback" else self.pick(back)
        reachable = [each for each in self.earlier if each != self.champion]
        if (action == "reject" and model == self.champion) or (action == "rollback" and not reachable):
            with pytest.raises(InputError):
                life.decide(action, model)
            return
        with suppress(Killed):
            tracking.decide(life.store if kill is None else dying_store(kill), life.name, action, model, seen=seen)
        life.decide(action, model, seen=seen)
        is_new = model not in self.rejected if action == "reject" else action == "rollback" or model != self.champion
        assert len(self.news()) == is_new
        if not is_new:
            return
        if action == "accept":
            self.crown(model, by_hand=True)
        elif action == "reject":
            self.rejected.add(model)
            self.accepted.discard(model)
            self.earlier = [each for each in self.earlier if each != model]
        else:
            while self.earlier.pop() != reachable[-1]:
                pass
            self.crown(reachable[-1], by_hand=True, backwards=True)
        with pytest.raises(StaleDecision):
            life.decide("reject", self.champion, seen=seen)

    @rule(back=picks)
    def move_in_mlflow(self, back):
        if (model := self.pick(back)) != self.champion:
            self.life.move_in_mlflow(model)
            self.moves_in_mlflow += 1
            self.crown(model, by_hand=True)

    @rule(verdict=st.sampled_from(["decayed", "fine", "cannot tell"]))
    def watch(self, verdict):
        self.life.watch(verdict)
        self.failing.discard("monitor")
        if verdict == "decayed":
            self.decayed.add(self.champion)
        elif verdict == "fine":
            self.decayed.discard(self.champion)

    @rule(source=st.sampled_from(["retrain", "monitor"]))
    def fail(self, source):
        self.life.fail(source)
        self.failing.add(source)

    @rule(kill=st.none() | st.integers(0, 90))
    def prune(self, kill):
        plan = pruning.plan_pruning(self.life.store, self.life.name, RetentionSettings(keep=1))
        with suppress(Killed):
            pruning.prune(self.life.store if kill is None else dying_store(kill), plan)

    @invariant()
    def the_state_is_as_expected(self):
        life, history = self.life, self.life.history
        assert history.events[: len(self.events)] == self.events
        self.events = history.events
        assert [event.event for event in self.events].count("alias_moved") == self.moves_in_mlflow
        assert history.champion == tracking.champion_version(life.store, life.name) == self.champion
        assert history.trail == self.earlier

        kept_out = (self.held - self.accepted) | self.rejected
        expected = ["held"] * (self.input in kept_out - self.rejected) + ["decayed"] * (self.champion in self.decayed)
        assert life.kinds == expected + ["failed"] * len(self.failing)
        assert life.reference not in kept_out and memory.last_profile(life.store, life.name)
        registered = {each.version for each in tracking.list_models(life.store, life.name)}
        assert life.marks == {each: "rejected" if each in self.rejected else "held" for each in kept_out & registered}


TestLifeCycle = LifeCycle.TestCase
TestLifeCycle.settings = settings(max_examples=6, stateful_step_count=30, suppress_health_check=list(HealthCheck))
