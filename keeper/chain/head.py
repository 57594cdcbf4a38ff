"""Whether a block is recent enough to decide from."""

from keeper.clock import Clock


class HeadWatch:
    def __init__(self, clock: Clock, max_age: float) -> None:
        self._clock, self._max_age = clock, max_age
        self._wall_offset = clock.wall() - clock.monotonic()
        self._highest = -1
        self._advanced_at = clock.monotonic()
        self.lag = 0.0

    def staleness(self, block: int, time: int) -> str | None:
        """Why this block cannot be trusted to be the present, if so."""
        now, wall = self._clock.monotonic(), self._clock.wall()
        # The wall clock may jump, or have been wrong at start. So a block is old only if the clock
        # as it is and the clock as it would be without jumps both say so.
        age = min(wall, now + self._wall_offset) - time
        # A fresh block below one that has long stood still shows that the higher one was false.
        overdue = now - self._advanced_at >= self._max_age
        if age < self._max_age and (block > self._highest or (block < self._highest and overdue)):
            self._highest, self._advanced_at = block, now
        if block < self._highest:
            return f"the node went back from block {self._highest} to {block}"
        self.lag = max(age, now - self._advanced_at, 0.0)
        if self.lag < self._max_age:
            return None
        return f"block {block} is {self.lag:.0f} s old (or this machine's clock is wrong)"
