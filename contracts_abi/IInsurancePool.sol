// SPDX-License-Identifier: MIT
pragma solidity ^0.8.4;

/// @title What an exchange implements to be served with KEEPER_VENUE=pool
/// @notice One address, KEEPER_CONTRACT, answers these calls and emits these events.
///
/// A price is in ticks of 10^-priceDecimals, a size in lots of 10^-lotDecimals, and money in cash
/// units of 10^-cashDecimals. With 2, 4 and 6, 1.5 ETH at 3,000 is 15,000 lots at 300,000 ticks.
/// Signed lots are positive for a long or a purchase. No number of decimals may ever change.
interface IInsurancePool {
    struct Order {
        uint256 market;
        int256 lots; // positive buys
        uint256 limit; // the worst price of any match, in ticks, before the fee
    }

    struct MarketView {
        int256 position; // the pool's, in lots
        uint256 mark; // in ticks
        uint256 markTime; // when the mark was last set, in Unix seconds
        bool paused;
        uint256 feePpm; // the pool's taker fee, in millionths of a fill's value
        uint256 minLots; // the smallest order, other than one that closes the position
        // Each level is `price << 128 | lots`, in any order. The keeper uses the best 20.
        uint256[] bids;
        uint256[] asks;
    }

    /// @notice The pool inherits a position. Its position changes by `lots`.
    /// @param price What it is taken over at, in ticks.
    /// @param margin The cash that comes with it.
    event Takeover(uint256 indexed market, int256 lots, uint256 price, uint256 margin);

    /// @notice Any trade, the pool's own too.
    /// @param lots Has the taker's sign.
    event Trade(uint256 indexed market, int256 lots, uint256 price);

    /// @notice Once for each order of `reduce` that was not refused, even if nothing filled.
    /// @param lots What filled, with the order's sign.
    /// @param value The sum of lots times ticks over the matches, unsigned. It is not in cash.
    /// @param fee In cash.
    event Reduced(uint256 indexed market, int256 lots, uint256 value, uint256 fee);

    /// @notice Once for each order of `reduce` that was refused.
    /// @param reason For the operator to read.
    event Refused(uint256 indexed market, string reason);

    /// @notice The one address that may call `reduce`.
    function keeper() external view returns (address);

    function cashDecimals() external view returns (uint8);

    /// @notice Must revert for an unknown market.
    function marketInfo(uint256 market)
        external
        view
        returns (string memory symbol, uint8 priceDecimals, uint8 lotDecimals);

    /// @notice All that the keeper decides from. A delisted market should read as paused rather
    /// than revert, or it stops the others too.
    /// @return blockNumber The number that the chain's RPC uses, which on Arbitrum is not
    /// `block.number`. The keeper checks it at start.
    /// @return timestamp The block's.
    /// @return equity The pool's cash, with every position valued at its mark.
    /// @return views One for each of `markets`, in that order.
    function snapshot(uint256[] calldata markets)
        external
        view
        returns (uint256 blockNumber, uint256 timestamp, int256 equity, MarketView[] memory views);

    /// @notice Executes each order as immediate-or-cancel. The contract must enforce all of this
    /// itself, because the keeper's key may be stolen.
    ///
    /// Revert unless the caller is `keeper()` and the block's time is at most `deadline`.
    ///
    /// Refuse an order if its market is paused or its mark is stale, if it does not oppose the
    /// position, or if it is under `minLots` and does not close the position.
    ///
    /// Fill no more than the position, and stop before any match that is worse than `limit` or
    /// outside the contract's own band around the mark.
    /// @param orders At most 64, each in another market.
    /// @param strict If true, a refusal reverts with its reason: the keeper simulates that way.
    /// If false, it emits `Refused` and the other orders go on: the keeper sends that way.
    function reduce(Order[] calldata orders, uint256 deadline, bool strict) external;
}
