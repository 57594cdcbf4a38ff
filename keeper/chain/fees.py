"""What to offer for gas. All amounts are wei per gas."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Fees:
    max_fee: int
    tip: int | None  # None makes a legacy transaction, which pays `max_fee`

    def bumped(self) -> "Fees":
        """The least that every client accepts as a replacement: an eighth more, rounded up."""
        tip = None if self.tip is None else self.tip + self.tip // 8 + 1
        return Fees(self.max_fee + self.max_fee // 8 + 1, tip)

    def at_least(self, other: "Fees") -> "Fees":
        tip = None if self.tip is None else max(self.tip, other.tip or 0)
        return Fees(max(self.max_fee, other.max_fee), tip)

    def capped(self, cap: int) -> "Fees":
        return Fees(min(self.max_fee, cap), None if self.tip is None else min(self.tip, cap))


@dataclass(frozen=True, slots=True)
class GasMarket:
    base_fee: int | None
    price: int  # what the node suggests in all
    block_gas_limit: int

    @property
    def floor(self) -> int:
        """Below this a transaction cannot expect to be mined."""
        return self.price if self.base_fee is None else self.base_fee

    def offer(self) -> Fees:
        if self.base_fee is None:
            return Fees(self.price, None)
        # The two readings may be a block apart, so their difference can come out as nothing.
        tip = max(self.price - self.base_fee, self.base_fee // 100 + 1)
        return Fees(2 * self.base_fee + tip, tip)
