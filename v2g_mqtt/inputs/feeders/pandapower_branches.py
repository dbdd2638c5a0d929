"""pandapower's lines and two-winding transformers, each at the voltage of its `to_bus`."""

from math import inf, sqrt

from v2g_mqtt.inputs.feeders.pandapower_file import Element
from v2g_mqtt.world.feeder import Line, Transformer

_SHARES = ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv")


def read_line(element: Element, from_bus: int, to_bus: int) -> Line:
    element.refuse_nonzero("g_us_per_km", "lines with a shunt conductance")
    length_km, parallel = element.number("length_km"), element.whole("parallel", 1)
    if length_km <= 0 or not parallel:
        raise element.error("length_km and parallel must be above 0")
    column = "imax_ka" if "imax_ka" in element.fields else "max_i_ka"
    rating_ka = (
        inf if element.is_empty(column) else element.number(column) * element.number("df", 1)
    )
    return Line(
        from_bus,
        to_bus,
        r_ohm=element.number("r_ohm_per_km") * length_km / parallel,
        x_ohm=element.number("x_ohm_per_km") * length_km / parallel,
        c_nf=element.number("c_nf_per_km") * length_km * parallel,
        rating_a=rating_ka * 1000 * parallel,
    )


def read_transformer(
    element: Element, hv_bus: int, lv_bus: int, hv_bus_kv: float, lv_bus_kv: float, shifts: bool
) -> Line:
    """The T model, as its equivalent pi section. Its phase shift counts if it `shifts`."""
    _refuse_unmodelled(element)
    hv_kv, lv_kv = (element.within(f"vn_{side}_kv", 0.01, 2000) for side in ("hv", "lv"))
    hv_tap, lv_tap = _tap(element, "hv"), _tap(element, "lv")
    sn_mva, parallel = element.within("sn_mva", 1e-4, 1e4), element.within("parallel", 1, 100, 1)
    vk = element.within("vk_percent", 0.01, 100) / 100
    vkr = element.within("vkr_percent", 0, element.number("vk_percent")) / 100
    i0 = element.within("i0_percent", 0, 100) / 100
    iron = element.within("pfe_kw", 0, 1000 * sn_mva) / (1000 * sn_mva)
    series, shunt = (
        complex(vkr, sqrt(vk**2 - vkr**2)),
        complex(iron, -sqrt(max(i0**2 - iron**2, 0))),
    )
    t_to_pi, base_ohm = 1 + series * shunt / 4, (lv_kv * lv_tap) ** 2 / (sn_mva * parallel)
    z_ohm, rated_ratio = series * t_to_pi * base_ohm, (hv_kv / hv_bus_kv) / (lv_kv / lv_bus_kv)
    return Line(
        hv_bus,
        lv_bus,
        z_ohm.real,
        z_ohm.imag,
        rating_a=1000 * sn_mva * parallel * element.number("df", 1) / (sqrt(3) * lv_kv),
        transformer=Transformer(
            ratio=rated_ratio * hv_tap / lv_tap,
            rated_ratio=rated_ratio,
            shift_degrees=element.number("shift_degree", 0) if shifts else 0.0,
            shunt_siemens=shunt / t_to_pi / base_ohm,
        ),
    )


def _refuse_unmodelled(element: Element) -> None:
    if "sn_kva" in element.fields and "sn_mva" not in element.fields:
        raise element.error("is in version 1's layout; save the network with a later pandapower")
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        if not element.is_empty(column) and element.flag(column):
            raise element.error(f"tap tables are not modelled; set {column} to False")
    if not element.is_empty("tap2_pos"):
        raise element.error("a second tap changer is not modelled; clear tap2_pos")
    for column in _SHARES:
        if not element.is_empty(column) and element.number(column) != 0.5:
            raise element.error(f"uneven leakage is not modelled; set {column} to 0.5")


def _tap(element: Element, side: str) -> float:
    """The factor on a winding's voltage. From version 3, a tap changer with no type is idle."""
    kind = element.fields.get("tap_changer_type", "Ratio")
    is_set = not any(map(element.is_empty, ("tap_pos", "tap_neutral")))
    if element.fields.get("tap_side") != side or not is_set or not isinstance(kind, str):
        return 1.0
    steps = element.number("tap_pos") - element.number("tap_neutral")
    if not steps:
        return 1.0
    if kind not in ("Ratio", "Symmetrical") or element.fields.get("tap_phase_shifter"):
        raise element.error("only taps that change the ratio are modelled; set tap_pos to neutral")
    element.refuse_nonzero("tap_step_degree", "taps that shift the phase")
    if not 0.5 <= (factor := 1 + steps * element.number("tap_step_percent") / 100) <= 1.5:
        raise element.error("the tap changes the voltage by over half; check tap_step_percent")
    return factor
