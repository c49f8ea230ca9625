"""What a program asks of an accelerator, read from its StableHLO."""

import functools
import re
from collections import Counter
from typing import NamedTuple

# Library routines that stay on the device. On a TPU, XLA expands Eigh into plain operations.
ROUTINES = {"Eigh", "cusolver_potrf_ffi", "cusolver_syevd_ffi", "cusparse_gtsv2_ffi"}
TRANSFERS = r"stablehlo\.(?:send|recv|infeed|outfeed)\b|\w+_host\b"


class Size(NamedTuple):
    operations: int
    loops: int


def lowered(traced, title="the program"):
    """For CUDA and TPU, in float64. It has no LU, callback or transfer to the host."""
    text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
    calls = set(re.findall(r"custom_call @(\w+)", text)) - ROUTINES
    assert not calls, f"{title} calls {sorted(calls)}"
    assert not re.search(TRANSFERS, text), f"{title} transfers to the host"
    assert "f64>" in text, f"{title} is not in float64"
    return text


def size_of(text):
    """A function counts once for each call of it, since XLA inlines them all."""
    bodies = dict(re.findall(r"func\.func \w+ @(\S+?)\((.*?)(?=func\.func|\Z)", text, re.DOTALL))

    @functools.cache
    def operations(name):
        own = Counter(
            re.findall(r'(?:= |^ *)"?(?:stablehlo|chlo)\.(\w+)', bodies[name], re.MULTILINE)
        )
        return sum(map(operations, re.findall(r"\bcall @(\S+?)\(", bodies[name])), own)

    counts = operations("main")
    return Size(counts.total() - counts["constant"] - counts["return"], counts["while"])
