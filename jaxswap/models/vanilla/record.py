"""The records of the models that are one vol, or a cube of them."""

from jaxswap.engines.analytic import Analytic
from jaxswap.engines.method import ModelRecord
from jaxswap.engines.replication import Replication
from jaxswap.models.vanilla.cube import BachelierCube
from jaxswap.models.vanilla.flat import Bachelier, Black

RECORDS = tuple(
    ModelRecord(kind, (Analytic(), Replication())) for kind in (Bachelier, BachelierCube, Black)
)
