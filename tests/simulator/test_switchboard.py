from contextlib import closing

from agent.simulator.bench import Bench, Wanted
from agent.simulator.bridge import FAULTY_NOISE_K
from agent.simulator.substation import JANUARY_S, Substation
from agent.simulator.switchboard import Switchboard


def test_a_planned_fault_reaches_the_substation_and_a_bridges_own_sensors():
    heat = Substation()
    with closing(Bench([Wanted("heat", "bridge", lambda: heat.readings(JANUARY_S), heat.channels)])) as bench:
        board, bridge = Switchboard(bench, {"heat": heat}), bench.meters["heat"].device
        board.plan("noise@10..20")
        states = []
        for elapsed_s in (9, 10, 20):
            board.throw_due(elapsed_s)
            states.append(("noise" in heat.faults, bridge.noise_k.get("return_c") == FAULTY_NOISE_K))
    assert states == [(False, False), (True, True), (False, False)]
