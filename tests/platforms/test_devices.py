"""A mesh changes no value and no gradient."""

import ipaddress
import runpy
import socket

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from tests.platforms.processes import ROOT, output_of, results_of, start
from tests.support import close

QUICK = ["many_swaptions", "scenarios", "paths"]
OTHERS = ["few_swaptions", "vols_by_option", "mixed_trades", "sobol_paths", "own_payoff"]


@pytest.mark.parametrize(
    ("devices", "names"),
    [
        (4, QUICK[:1]),
        pytest.param(4, QUICK[1:] + OTHERS, marks=pytest.mark.slow),
        pytest.param(3, QUICK, marks=pytest.mark.slow),
    ],
)
def test_several_devices_agree_with_one(devices, names):
    results = results_of("on_mesh", names, JAX_NUM_CPU_DEVICES=str(devices))
    assert results["devices"] == devices
    for name in names:
        alone, shared = results[name]
        assert min(map(abs, alone)) > 0, name
        close(shared, alone, rtol=1e-11)


def named_as_loopback():
    try:
        return ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback
    except OSError:
        return False


# JAX's CPU collectives listen on whatever address the host's name has.
@pytest.mark.slow
@pytest.mark.skipif(not named_as_loopback(), reason="it would listen beyond the loopback")
def test_two_processes_agree_with_one_device():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = str(ROOT / "examples" / "many_hosts.py")
    hosts = [start(script, address, "2", number, JAX_NUM_CPU_DEVICES="2") for number in "01"]
    try:
        outputs = [output_of(host) for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    expected = runpy.run_path(script)["main"]() | {"devices": 4}
    for output in outputs:
        found = dict(line.split(": ") for line in output.splitlines()[-len(expected) :])
        close([float(found[name]) for name in expected], list(expected.values()), rtol=1e-11)


def test_bad_meshes_and_scenarios_are_refused():
    with pytest.raises(TypeError, match=r"mesh is a list; .* jax\.make_mesh"):
        js.price(js.Bachelier(0.01), js.Curve.flat(0.03), js.swaptions(1, 1), mesh=jax.devices())
    with pytest.raises(js.InputError, match="one first axis of scenarios"):
        js.spread(jnp.add)(np.ones(2), np.ones(3))
    with pytest.raises(js.InputError, match="at_once is 0"):
        js.spread(jnp.add, at_once=0)
