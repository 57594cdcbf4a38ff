"""Defaults that KEEPER_NETWORK selects. None names an RPC endpoint."""

_MONAD = {
    "log_range": "100",
    "block_tag": "safe",  # `latest` is only a proposal there
    "low_gas_balance": "20",  # the chain holds 10 MON of a wallet in reserve
    "daily_gas_budget": "500",
    "max_fee_gwei": "2000",
}

PRESETS = {
    ("perpl", "mainnet"): _MONAD
    | {"chain_id": "143", "contract": "0x34B6552d57a35a1D042CcAe1951BD1C370112a6F"},
    ("perpl", "testnet"): _MONAD
    | {"chain_id": "10143", "contract": "0x1964C32f0bE608E7D29302AFF5E61268E72080cc"},
}
