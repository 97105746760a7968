"""Takes a gateway that is gone for good out of the silent list, and closes its flags. Its history stays."""

from sqlalchemy import Engine

from agent.central.acks import give_up_acks
from agent.central.dialects import writing
from agent.central.gateways import lock_known_gateway
from agent.central.schema import episodes, gateways


def retire(engine: Engine, gateway: str, now_s: float) -> int:
    """Returns how many flags it closed. The collector undoes it when the gateway is heard again."""
    with writing(engine) as connection:
        lock_known_gateway(connection, gateway)
        connection.execute(gateways.update().filter_by(gateway=gateway, retired_s=None).values(retired_s=now_s))
        give_up_acks(connection, gateway, "it was taken down", now_s)
        up = episodes.update().filter_by(gateway=gateway, closed_s=None)
        return connection.execute(up.values(open=False, closed_s=int(now_s))).rowcount
