"""A book of named trades."""

import equinox as eqx

from jaxswap.products.european import Swaptions


class Trades(eqx.Module):
    """From `load_trades`. `price`, `forward_rate` and `annuity` give a value for each id."""

    ids: tuple[str, ...] = eqx.field(static=True)
    swaptions: Swaptions

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Trades({len(self)} swaptions)"
