"""`deploy-seller`: deploys a market's seller contract, from the keeper's own settings."""

import os
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from dotenv import dotenv_values
from eth_account import Account
from pydantic import BaseModel, Field, ValidationError
from web3 import Web3
from web3.exceptions import Web3Exception
from web3.middleware import ExtraDataToPOAMiddleware, SignAndSendRawMiddlewareBuilder

from keeper.venue import Address, Share
from keeper_uniswap_v3.contracts import BUILD
from keeper_uniswap_v3.pair import PairSettings

_LATE_FEED_SECONDS = 60  # as KEEPER_MAX_MARK_AGE allows by default


class Settings(PairSettings, extra="ignore"):
    rpc_url: str
    chain_id: int
    account: Address


class Flags(BaseModel):
    keeper: Address
    daily_cap: Decimal = Field(gt=0, lt=10**30)
    band: Share = Field(le=0.5)


def deploy(
    keeper: Annotated[str, typer.Option(help="The address of the keeper's key.")],
    daily_cap: Annotated[str, typer.Option(help="The most tokens to sell in any 24 hours.")],
    key_file: Annotated[Path, typer.Option(help="Any key that can pay for the deployment.")],
    band: Annotated[str, typer.Option(help="How far under the feed a sale may go.")] = "3%",
    market: int = 1,
    env_file: Annotated[Path | None, typer.Option(help="The settings, if not in .env.")] = None,
) -> None:
    """Deploy a seller for one market, and print its setting and the owner's approval."""
    if env_file and not env_file.is_file():
        _fail("--env-file", "there is no such file")
    values = {**dotenv_values(env_file or ".env", encoding="utf-8-sig"), **os.environ}
    own = {
        name.removeprefix(prefix).lower(): value
        for prefix in ("KEEPER_", f"KEEPER_MARKET_{market}_")
        for name, value in values.items()
        if name.startswith(prefix) and value
    }
    given = {"keeper": keeper, "daily_cap": daily_cap, "band": band}
    try:
        flags, settings = Flags.model_validate(given), Settings.model_validate(own)
    except ValidationError as invalid:
        name, problem = str((first := invalid.errors()[0])["loc"][0]), first["msg"]
        _fail(f"--{name.replace('_', '-')}" if name in given else f"KEEPER_{name.upper()}", problem)
    if flags.keeper == settings.account:
        _fail("--keeper", "the owner's key could take everything: give the keeper its own")
    try:
        payer = Account.from_key(key_file.read_text().strip())
    except (OSError, ValueError):
        _fail("--key-file", "name a file that holds 64 hexadecimal digits")
    try:
        _deploy(settings, flags, payer, market)
    except (Web3Exception, OSError, ValueError) as error:
        # A request's error repeats the URL, which often holds an API key.
        _fail("no seller", type(error).__name__ if isinstance(error, OSError) else str(error), 1)


def _deploy(settings: Settings, flags: Flags, payer: Any, market: int) -> None:
    web3 = Web3(Web3.HTTPProvider(settings.rpc_url.split(",")[0].strip()))
    web3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(payer), layer=0)
    web3.middleware_onion.inject(ExtraDataToPOAMiddleware, layer=0)  # as BNB Chain needs
    if (chain := web3.eth.chain_id) != settings.chain_id:
        _fail("KEEPER_CHAIN_ID", f"the node is on chain {chain}")
    token = web3.eth.contract(Web3.to_checksum_address(settings.token), abi=BUILD["Token"]["abi"])
    cap = int(flags.daily_cap.scaleb(token.functions.decimals().call()))
    parties = settings.account, flags.keeper, settings.token, settings.pool, settings.feed
    limits = round(flags.band * 1e6), round(settings.feed_heartbeat) + _LATE_FEED_SECONDS, cap
    creation = web3.eth.contract(**BUILD["Seller"]).constructor((*parties, *limits))
    sent = creation.transact({"from": payer.address})
    print(f"Waiting for transaction {sent.to_0x_hex()}", file=sys.stderr)
    if not (receipt := web3.eth.wait_for_transaction_receipt(sent, timeout=600))["status"]:
        _fail("no seller", "the transaction reverted", 1)
    seller = receipt["contractAddress"]
    print(f"KEEPER_MARKET_{market}_SELLER={seller}")
    print(f"# The owner, {settings.account}, allows it by sending {token.address} this approve:")
    print(f"# {token.encode_abi('approve', [seller, 2**256 - 1])}")


def _fail(subject: str, problem: str, code: int = 2) -> NoReturn:
    print(f"error: {subject}: {problem.removeprefix('Value error, ')}", file=sys.stderr)
    raise typer.Exit(code)


def main() -> None:
    typer.run(deploy)
