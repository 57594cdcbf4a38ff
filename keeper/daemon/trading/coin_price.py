"""What the chain's coin is worth in the quote currency, which puts gas into costs."""

from keeper.market import Snapshot

_LEAP, _LEAP_SECONDS = 10, 3600


class CoinPrice:
    """A price too high makes orders wait, so a leap is believed only once it has lasted."""

    def __init__(self) -> None:
        self._price, self._at = 0.0, 0

    def of(self, snapshot: Snapshot, configured: float | None) -> float:
        """The operator's, else the venue's last good one, else nothing."""
        if quoted := snapshot.gas_token_price:
            leaps = 0 < self._price * _LEAP < quoted
            if not leaps or snapshot.time - self._at >= _LEAP_SECONDS:
                self._price, self._at = quoted, snapshot.time
        return self._price if configured is None else configured
