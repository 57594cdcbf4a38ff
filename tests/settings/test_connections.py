from pathlib import Path

import pytest

from keeper.errors import BadInput
from keeper.redaction import redact
from keeper.settings import load_settings

TWO = "http://127.0.0.1:1,http://127.0.0.1:2"


def test_headers_belong_to_their_endpoint_and_are_secrets():
    Path("a.env").write_text(
        f"KEEPER_RPC_URL={TWO}\n"
        'KEEPER_RPC_2_HEADERS="Authorization: Bearer t0ken-One\r\n  X-Key: a:b,Two2\nX-App: keeper"'
    )
    settings = load_settings(Path("a.env"), {})
    assert list(settings.rpc_headers) == [2]
    assert {name: each.get_secret_value() for name, each in settings.rpc_headers[2].items()} == {
        "Authorization": "Bearer t0ken-One",
        "X-Key": "a:b,Two2",
        "X-App": "keeper",
    }
    assert redact("keeper: bad t0ken-One or a:b,Two2") == "keeper: bad *** or ***"
    assert "t0ken" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("RPC_1_HEADERS", "s3cr3t", "KEEPER_RPC_1_HEADERS: write each header as Name: value"),
        ("RPC_1_HEADERS", "X Key: s3cr3t", "write each header as Name: value"),
        ("RPC_1_HEADERS", "X-Key:", "write each header as Name: value"),
        ("RPC_2_HEADERS", "A: s3cr3t\rB: c", "KEEPER_RPC_2_HEADERS: a header can hold only"),
        ("RPC_1_HEADERS", "A: s3cr3t\n\nPOST / HTTP/1.1", "write each header as Name: value"),
        ("RPC_1_HEADERS", "A: s3cr3t\nContent-Length: 0", "the keeper sets Content-Length"),
        ("RPC_1_HEADERS", "A: s3cr3t\na: b", "names a header twice"),
        ("RPC_3_HEADERS", "A: s3cr3t", "KEEPER_RPC_3_HEADERS is for an endpoint that is not in"),
        ("RPC_0_HEADERS", "A: s3cr3t", "which has 2, numbered from 1"),
        ("RPC_HEADERS", "A: s3cr3t", "did you mean KEEPER_RPC_1_HEADERS?"),
        ("SEND_URL", "ws://127.0.0.1/s3cr3t", "KEEPER_SEND_URL: write a URL"),
        ("LEASE_URL", "mysql://u:s3cr3t@127.0.0.1/d", "KEEPER_LEASE_URL: write a URL such as"),
    ],
)
def test_bad_value_is_named_and_not_shown(name, value, message):
    with pytest.raises(BadInput) as caught:
        load_settings(None, {"KEEPER_RPC_URL": TWO, f"KEEPER_{name}": value})
    assert message in str(caught.value)
    assert "s3cr3t" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("postgresql://keeper:pa%24%24w0rd@127.0.0.1:1,127.0.0.1:2/lease", "pa$$w0rd"),
        ("postgres:///lease?host=/run/postgresql&password=In-Query", "In-Query"),
        ("postgresql://keeper:stray@Tail9@127.0.0.1/lease", "Tail9"),
    ],
)
def test_database_password_is_struck_from_messages(url, said):
    assert load_settings(None, {"KEEPER_LEASE_URL": url}).lease_url.get_secret_value() == url
    assert redact(f"keeper lease: {said}") == "keeper lease: ***"
