"""An episode's power over time, for its pictures."""

from escc_env.queries.network_state import channel_costs_w
from escc_env.runtime.next_episodes import line_up
from escc_env.runtime.simulator import Simulator
from escc_env.runtime.stepping import START


class PowerHistory:
    """Recording slows a step, and most episodes are never shown. So until the history is needed
    only the actions are kept, and then they are played again."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._actions: list[int] | None = []
        self.points = [(0.0, 0.0)] if simulator.batch.episode["time_s"][0] else []

    def put_off(self, action: int) -> bool:
        """Keep an action for later, unless the episode is being followed."""
        if self._actions is not None:
            shortlists = self._simulator.shortlists
            self._actions.append(shortlists.lists.actions.item(0, action) if shortlists else action)
        return self._actions is not None

    def record(self, simulator: Simulator) -> None:
        time_s = float(simulator.batch.episode["time_s"][0])
        self.points.append((time_s, float(channel_costs_w(simulator).sum())))

    def follow(self) -> None:
        """Catch up. From here on the environment must `record` every event."""
        if self._actions:
            entry, seed = self._simulator.entry(0), self._simulator.batch.episode["seed"].item(0)
            twin = Simulator(entry.alone(), 1)
            line_up(twin, [0], [seed])
            out, twin.orders[0] = twin.new_outputs(), START
            twin.run(out)
            for action in self._actions:
                twin.orders[0] = action
                for _ in twin.run_by_event(out):
                    self.record(twin)
        self._actions = None
