"""SABR's records. A cube is fitted smile by smile, by `calibrate_cube`."""

from jaxswap.engines.analytic import Analytic
from jaxswap.engines.method import ModelRecord
from jaxswap.engines.replication import Replication
from jaxswap.models.sabr.model import SABR, SABRCube

RECORDS = tuple(ModelRecord(kind, (Analytic(), Replication())) for kind in (SABR, SABRCube))
