"""From settings to a checked chain and venue."""

from collections.abc import Sequence

from keeper.chain.queries import has_code
from keeper.chain.rpc import Rpc
from keeper.chain.transport import Connect, http
from keeper.clock import Clock
from keeper.errors import BadInput, KeeperError
from keeper.settings import Settings
from keeper.venue.host import HostedVenue
from keeper.venue.registry import venue_named

_REQUIRED = {
    "rpc_url": "your node's HTTP URL",
    "chain_id": "the chain's id",
    "markets": "the ids of the markets to serve",
}


def make_rpc(
    settings: Settings, clock: Clock, connects: Sequence[Connect] = (), job: str = "trade"
) -> Rpc:
    """`connects` replaces the endpoints of KEEPER_RPC_URL."""
    connects = connects or [http(url.get_secret_value()) for url in settings.rpc_url]
    for name, meaning in _REQUIRED.items():
        if not (connects if name == "rpc_url" else getattr(settings, name)):
            raise BadInput(f"KEEPER_{name.upper()} is not set: set it to {meaning}")
    assert settings.chain_id is not None
    return Rpc(connects, settings.chain_id, clock, settings.rpc_timeout, job)


def require_an_endpoint(rpc: Rpc) -> list[str]:
    """Returns what is wrong with the others."""
    faults = [f"endpoint {n}: {fault}" for n, fault in enumerate(rpc.check_endpoints(), 1) if fault]
    if len(faults) == len(rpc.endpoints):
        raise KeeperError(
            f"no endpoint of KEEPER_RPC_URL answers ({'; '.join(faults)}): "
            "check the URL and that the node is up"
        )
    return faults


def require_contract(rpc: Rpc, settings: Settings) -> str | None:
    if settings.contract and not has_code(rpc, settings.contract):
        raise BadInput(
            f"KEEPER_CONTRACT: there is no contract at {settings.contract} on chain "
            f"{rpc.chain_id}: correct the address"
        )
    return settings.contract


def open_venue(rpc: Rpc, settings: Settings) -> HostedVenue:
    shared, markets = settings.venue_setup()
    require_contract(rpc, settings)
    kind = venue_named(settings.venue)
    return HostedVenue(settings.venue, kind, rpc, shared, markets, settings.block_tag)
