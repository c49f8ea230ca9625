"""What the command says of a Bermudan that misses its co-terminals."""

import pytest
from typer.testing import CliRunner

from jaxswap.cli.app import app

FILES = {
    "market.toml": 'date = 2025-09-30\nconvention = "USD-SOFR"\n[curve]\nfile = "curve.csv"\n'
    '[[vols]]\nfile = "vols.csv"\n',
    "curve.csv": "Tenor,Rate (%)\n1Y,3.7\n2Y,3.4\n5Y,3.4\n12Y,3.75\n",
    "vols.csv": "Expiry,2Y,5Y\n1Y,200,200\n3Y,40,40\n10Y,85,85\n",
    "trades.csv": "id,style,type,expiry,tenor,strike,notional\n"
    "short,bermudan,receiver,1Y,4Y,3.2%,10m\nlong,bermudan,payer,40Y,60Y,3%,1m\n",
}


@pytest.mark.slow
def test_one_that_is_floored_or_out_of_reach_is_named(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    command = ["price", str(tmp_path), str(tmp_path / "trades.csv"), "--model", "bachelier"]
    floored = CliRunner().invoke(app, command)
    assert floored.exit_code == 0
    assert "warning: 'short': the co-terminal needs a negative forward variance" in floored.stderr
    failed = CliRunner().invoke(app, [*command, "--mean-reversion", "0"])
    assert (failed.exit_code, failed.stdout) == (1, "")
    assert "error: 'long': Hull-White cannot reach the co-terminals' vols" in failed.stderr
    assert "a mean reversion of 0," in failed.stderr
