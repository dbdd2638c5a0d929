import re

import numpy as np
import pytest

from tests.inputs.files import complaint, facts, write
from v2g_mqtt.inputs.feeders import matpower_file, read_feeder
from v2g_mqtt.world.feeder import feeder38
from v2g_mqtt.world.power_flow import PowerFlow

CASE = """function mpc = village
% Two voltage levels, a tap, a loop, and a generator. It's made up.
mpc.version = '2';
mpc.baseMVA = 5;
mpc.bus = [
    1 3 0    0    0 0 1 1 0 20  1 1.1 0.9;
    2 1 0.8  0.3  0 0 1 1 0 20  1 1.1 0.9;  % The mill [east]
    3 2 0.5  0.1  0 0 1 1 0 20  1 1.1 0.9
    7 1 0.2  0.05 0 0 1 1 0 0.4 1 ...
        1.1 0.9;
    9 4 3    1    0 0 1 1 0 20  1 1.1 0.9;
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1.02, 5, 1; 2, 0.3, -0.1, 0, 0, 1, 5, 1; 3, 9, 0, 0, 0, 1, 5, 0];
mpc.branch = [
    1 2 0.01 0.02 0.004 4 0 0 0    0  1 -360 360;
    2 3 0.02 0.03 0.002 0 0 0 0    0  1 -360 360;
    1 3 0.03 0.03 0     0 0 0 0    0  1 -360 360;
    3 7 0.1  0.5  0.001 0 0 0 0.98 30 1 -360 360;
    2 7 0.1  0.5  0     0 0 0 0    0  0 -360 360;
    3 9 0.1  0.1  0     0 0 0 0    0  1 -360 360;
];
mpc.bus_name = {'a; %b'; 'c]'};
%{
mpc.baseMVA = 1;
%}
"""
CONVERSIONS = """
[PQ, PV, REF, ...
    BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def test_voltages_agree_with_an_iteration_on_the_manuals_admittance_matrix(tmp_path):
    admittance = np.zeros((4, 4), complex)
    for a, b, z, charging, tap in [
        (0, 1, 0.01 + 0.02j, 0.004, 1),
        (1, 2, 0.02 + 0.03j, 0.002, 1),
        (0, 2, 0.03 + 0.03j, 0, 1),
        (2, 3, 0.1 + 0.5j, 0.001, 0.98 * np.exp(1j * np.pi / 6)),
    ]:
        own = 1 / z + 0.5j * charging
        block = [[own / abs(tap) ** 2, -1 / z / np.conj(tap)], [-1 / z / tap, own]]
        admittance[np.ix_([a, b], [a, b])] += block
    injected, voltage = -np.array([0.5 + 0.4j, 0.5 + 0.1j, 0.2 + 0.05j]) / 5, np.ones(3)
    for _ in range(50):
        current = np.conj(injected / voltage) - 1.02 * admittance[1:, 0]
        voltage = np.linalg.solve(admittance[1:, 1:], current)
    feeder = read_feeder(write(tmp_path, CASE))
    assert PowerFlow(feeder).solve().voltage_pu[0] == pytest.approx([1.02, *abs(voltage)], abs=1e-9)
    assert feeder.lines[0].rating_a * feeder.base_kv / 20 == pytest.approx(115.47, abs=0.01)


def in_ohms_and_kilowatts(folder, code):
    feeder = feeder38()
    buses = (f"{bus} 1 {kw} {kvar} 0 0 1 1 0 12.66;" for bus, kw, kvar in feeder.loads)
    branches = (f"{a} {b} {r} {x} 0 0 0 0 0 0 1;" for a, b, r, x, *_ in feeder.lines)
    return write(
        folder,
        f"mpc.baseMVA = 10;\nmpc.bus = [1 3 0 0 0 0 1 1 0 12.66; {''.join(buses)}];\n"
        f"mpc.gen = [1 0 0 0 0 1 10 1];\nmpc.branch = [{''.join(branches)}];{code}",
    )


def test_the_conversion_of_ohms_and_kilowatts_is_recognised(tmp_path):
    path = in_ohms_and_kilowatts(tmp_path, CONVERSIONS)
    assert PowerFlow(read_feeder(path)).solve().loss_kw[0] == pytest.approx(202.677, abs=1e-3)
    assert [note.split()[-1] for note in facts(path)["notes"]] == ["ohms", "kvar"]
    assert "collapses" in complaint(in_ohms_and_kilowatts(tmp_path, ""))


def test_the_conversion_by_a_power_factor_is_recognised(tmp_path):
    code = """pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
        mpc.bus(:, PD) = mpc.bus(:, PD) * pf;"""
    found = facts(in_ohms_and_kilowatts(tmp_path, CONVERSIONS + code))
    assert (found["load_kw"], found["load_kvar"]) == pytest.approx((0.8 * 3715, 0.6 * 3715))


REFUSALS = {
    "line 26: 'mpc.bus(:, PD) = 2 * mpc.bus(:, PD)' is code": "mpc.bus(:, PD) = 2 * mpc.bus(:, PD)",
    "line 26: \"system('')\" is code": "system('touch x');",
    "line 26: \"a = '', mpc.bus(2, 3) = 0\" is code": "a = 'b', mpc.bus(2, 3) = 0",
    "line 26: 'mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e2' is code": (
        "mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e2"
    ),
    "line 26: 'Vbase' is used before it is set": CONVERSIONS.split("\n")[5],
    "this conversion is made twice": CONVERSIONS * 2,
    "line 26: a bracket opens here": "mpc.gencost = [1 2",
    "line 26: DC lines": "mpc.dcline = [1 2 1];",
    "line 7: '20/3' is not a plain number": ("0.3  0 0 1 1 0 20", "0.3  0 0 1 1 0 20/3"),
    "line 7: a row of bus has 12 numbers, not 13": ("0.8  0.3", "0.8"),
    "line 7: shunts are not modelled": ("0.3  0 0", "0.3  0 1"),
    "line 7: several slack buses": ("2 1 0.8", "2 3 0.8"),
    "line 13: generators that hold a voltage": ("5, 0]", "5, 1]"),
    "line 15: there is no bus 5": ("1 2 0.01", "1 5 0.01"),
    "bus 7 is on an island": ("30 1", "30 0"),
    "needs mpc.gen": ("mpc.gen", "mpc.other"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_other_code_and_what_is_not_modelled_are_refused(tmp_path, message):
    change = REFUSALS[message]
    text = CASE + change if isinstance(change, str) else CASE.replace(*change)
    assert message in complaint(write(tmp_path, text))


def test_a_case_takes_no_options_and_has_a_limit(tmp_path, monkeypatch):
    path = write(tmp_path, CASE)
    assert re.search("MATPOWER .* no effect", complaint(path, "--set", "inputs.feeder_base_kv=20"))
    monkeypatch.setattr(matpower_file, "MAX_CHARACTERS", 99)
    assert "limit of 99 characters" in complaint(path)
