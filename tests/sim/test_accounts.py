"""Contracts that create contracts, on the embedded node's account database."""

from keeper.sim import evm
from keeper.sim.accounts import Accounts

FACTORY, CONTEXT = bytes(range(20)), evm.Context(31337, 1, 1, 0)
# Creation code for a contract that answers 42.
CHILD = bytes.fromhex("67602a5f5260205ff35f5260086018f3")
# Creates its calldata, calls that, and returns the answer.
CREATE_AND_CALL = bytes.fromhex("365f5f37365f5ff060205f5f5f845afa60205ff3")


def test_contract_creates_another_and_calls_it():
    accounts = Accounts()
    accounts.set_code(FACTORY, CREATE_AND_CALL)
    accounts.finish()
    result = evm.call(accounts, bytes(20), FACTORY, CHILD, 0, CONTEXT)
    assert (result.error, int.from_bytes(result.output)) == (None, 42)


def test_deleted_account_loses_only_its_own_storage_until_that_is_undone():
    accounts, other = Accounts(), bytes(20)
    for address in (FACTORY, other):
        accounts.set_storage(address, 1, 7)
    checkpoint = accounts.record()
    accounts.delete_account(FACTORY)
    assert (accounts.get_storage(FACTORY, 1), accounts.get_storage(other, 1)) == (0, 7)
    accounts.discard(checkpoint)
    assert accounts.get_storage(FACTORY, 1) == 7
