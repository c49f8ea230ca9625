"""The normals that drive a simulation, drawn a chunk of paths at a time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, UInt32

from jaxswap.core.tiles import for_device
from jaxswap.numerics.random import box_muller, random_bits, to_normal
from jaxswap.numerics.sobol import bridge, bridge_order, directions, sobol_bits

# Independent scramblings of the Sobol points, whose spread gives the standard error.
REPLICATES = 32
# A chunk holds about this many numbers, so that its work stays in the processor's cache.
_CHUNK_NUMBERS = 2**16
_LEAST_POINTS, _MOST_POINTS = 32, 2048


class Sampler(NamedTuple):
    """`paths` paths over the steps between `times`, with `factors` normals a step.

    A point is one draw of all those normals. It gives one path or, if `antithetic`, two. `width` is
    about how many numbers the caller works with for each path.
    """

    seed: UInt32[Array, " 2"]
    paths: int
    antithetic: bool
    sobol: bool
    times: Float[Array, " steps+1"]
    factors: int
    width: int
    mesh: Mesh | None = None

    @property
    def sides(self) -> int:
        return 2 if self.antithetic else 1

    @property
    def points(self) -> int:
        return self.paths // self.sides

    @property
    def chunk(self) -> int:
        """The points in a chunk. Sobol chunks divide a replicate; others may overrun the end."""
        room = for_device(_CHUNK_NUMBERS) // (self.sides * self.width)
        size = min(max(1 << max(room.bit_length() - 1, 0), _LEAST_POINTS), for_device(_MOST_POINTS))
        return min(size, self.points // REPLICATES if self.sobol else self.points + self.points % 2)

    @property
    def order(self) -> np.ndarray:
        """Which of a chunk's points is in each place. Box-Muller makes neighbours half apart."""
        places = np.arange(self.chunk, dtype=np.int32)
        return places if self.sobol else np.concatenate([places[::2], places[1::2]])

    @property
    def chunks(self) -> int:
        return -(-self.points // self.chunk)

    def normals(self, number: Array) -> Float[Array, "steps factors paths"]:
        """The normals of one chunk. Antithetic paths make up its second half."""
        steps, dtype = len(self.times) - 1, self.times.dtype
        start, count = number.astype(jnp.uint32) * self.chunk, steps * self.factors
        if self.sobol:
            each, index = self.points // REPLICATES, jnp.arange(self.chunk, dtype=jnp.uint32)
            rank = bridge_order(steps)[:, None] * self.factors + np.arange(self.factors)
            table = directions(count, max(each.bit_length() - 1, 1))[:, rank.ravel()]
            z = to_normal(sobol_bits(self.seed, start // each, start % each + index, table), dtype)
            parts = [bridge(z.reshape(steps, self.factors, -1), self.times)]
        else:
            pairs = start // 2 + jnp.arange(self.chunk // 2, dtype=jnp.uint32)
            bits = random_bits(self.seed, pairs[None], jnp.arange(count, dtype=jnp.uint32)[:, None])
            parts = [z.reshape(steps, self.factors, -1) for z in box_muller(*bits, dtype)]
        return jnp.concatenate(parts + [-z for z in parts] * self.antithetic, axis=-1)
