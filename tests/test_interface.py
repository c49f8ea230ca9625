"""The public names, signatures and flags are those listed in data/interface.txt.

A released line may gain arguments that have defaults; it is never otherwise changed or removed.
Run as a script, this prints the list.
"""

import dataclasses
import enum
import inspect

import typer

import jaxswap as js
from jaxswap.cli.app import app
from tests.support import DATA


def signature(function):
    full = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return str(inspect.Signature(plain))


def class_lines(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    bases = [base for base in kind.__mro__ if base.__module__.startswith("jaxswap")]
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    text = "" if issubclass(kind, Exception) else signature(kind.__init__)
    if issubclass(kind, tuple):
        text = signature(kind)
    # A class whose constructor takes private fields is made by a function.
    yield name + ("" if "(_" in text or " _" in text else text)
    for member in sorted({*fields, *(key for base in bases for key in vars(base))}):
        if not member.startswith("_") or member == "__call__":
            value = getattr(kind, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def lines():
    for name in js.__all__:
        value = getattr(js, name)
        yield from class_lines(name, value) if inspect.isclass(value) else [name + signature(value)]
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["jaxswap", name, *(flag for p in command.params for flag in p.opts)])


def test_the_interface_is_as_listed():
    assert list(lines()) == (DATA / "interface.txt").read_text("utf-8").splitlines()


if __name__ == "__main__":
    print(*lines(), sep="\n")
