"""Pytrees that are quick to pass to compiled code."""

import equinox as eqx


class Record(eqx.Module):
    """A module whose bound methods are not pytrees.

    Equinox looks at every attribute that is read in case it is a method. For a batch of products
    that takes longer than pricing fifty swaptions.
    """

    __getattribute__ = object.__getattribute__
