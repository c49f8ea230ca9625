"""The cache's folder and size. Each case is a process, since JAX reads its settings only once."""

import os
import shutil

import pytest

from tests.platforms.processes import output_of, start

PROGRAM = """
import logging, sys, jaxswap as js
logging.basicConfig(stream=sys.stdout, format="%(message)s")
js.__version__ = sys.argv[2]
print(js.enable_cache(sys.argv[1]))
print(f"{js.par_rate(js.Curve.flat(0.03), [1]).item():.6f}")
"""


def run(folder, version="1", **settings):
    *lines, rate = output_of(start("-c", PROGRAM, folder, version, **settings)).splitlines()
    assert rate == "0.030455"
    return lines


def files_in(folder):
    return {path: path.stat().st_size for path in folder.rglob("*") if path.is_file()}


def test_each_version_has_its_own_programs_and_the_oldest_go_first(tmp_path):
    assert run(tmp_path, JAX_COMPILATION_CACHE_MAX_SIZE="1000000") == [str(tmp_path.resolve())]
    first = files_in(tmp_path)
    assert {path.parent.name for path in first} == {tmp_path.name, "traces"}
    (stranger := tmp_path / "jit_other-cache").write_bytes(b"another program's entry")
    os.utime(profile := shutil.copy(stranger, tmp_path / "traces" / "profile.pb"), (0, 0))
    run(tmp_path, "2", JAX_COMPILATION_CACHE_MAX_SIZE=str(int(1.1 * sum(first.values()))))
    second = files_in(tmp_path)
    assert second.pop(stranger) == second.pop(profile)
    assert len(second) == len(first)
    assert not second.keys() & first.keys()


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="this system has no owners of files")
@pytest.mark.parametrize(("place", "mode"), [("a/b", 0o770), ("a/b/traces", 0o707), ("a", 0o777)])
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, place, mode):
    (tmp_path / "a/b/traces").mkdir(parents=True, mode=0o700)
    (tmp_path / "a/b").chmod(0o700)
    (tmp_path / place).chmod(mode)
    note, folder = run(tmp_path / "a/b")
    assert f"others can write to {(tmp_path / place).resolve()};" in note
    assert (folder, files_in(tmp_path)) == ("None", {})
