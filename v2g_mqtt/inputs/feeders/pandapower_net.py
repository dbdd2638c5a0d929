"""A pandapower network as a feeder, with the meaning that `pandapower.runpp` gives its tables."""

from collections.abc import Iterator
from math import inf
from pathlib import Path

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.feeders import checks
from v2g_mqtt.inputs.feeders.pandapower_file import Element, NetFile
from v2g_mqtt.world.feeder import BusPower, Feeder, Line

# Protection relays take no part in a power flow.
_UNDERSTOOD = ("bus", "line", "switch", "ext_grid", "load", "sgen", "protection")
_KINDS = {
    "trafo": "transformers",
    "trafo3w": "transformers",
    "gen": "generators that hold a voltage (PV buses)",
    "shunt": "shunts",
    "storage": "storage units",
    "motor": "motors",
    "controller": "controllers",
}
_ZIP_COLUMNS = [f"const_{part}{power}_percent" for part in "zi" for power in ("", "_p", "_q")]
_OPTIONS = ("consider_line_temperature", "tdpf", "enforce_p_lims", "neglect_open_switch_branches")


def read_pandapower(path: Path) -> Feeder:
    net = NetFile(path)
    _refuse_unmodelled(net)
    return _Network(net).feeder()


def _refuse_unmodelled(net: NetFile) -> None:
    """Any table that can be in service counts, so an element of a later version is refused too."""
    for table in (table for table in net.tables if table not in _UNDERSTOOD):
        for element in net.elements(table):
            if "in_service" in element.fields and element.flag("in_service"):
                kind = _KINDS.get(table, "elements of this kind")
                raise element.error(f"{kind} are not modelled; remove it or take it out of service")
    options = net.options()
    for option in _OPTIONS:
        if options.fields.get(option):
            raise options.error(f"{option} is not modelled; remove it from user_pf_options")


class _Network:
    def __init__(self, net: NetFile) -> None:
        self._net = net
        self._buses = _by_index(net.elements("bus"))
        self._lines = _by_index(net.elements("line"))
        self._switches = net.elements("switch")
        checks.require_few_lines(net.path, len(self._lines))

    def feeder(self) -> Feeder:
        source = self._source()
        substation = self._bus(source)
        lines, couplers = dict(self._closed_lines()), list(self._couplers())
        links = [line.closed_ends for line in lines.values()]
        energised = checks.energised_buses(substation, [*links, *couplers])
        lines = {key: line for key, line in lines.items() if line.closed_ends[0] in energised}
        feeder = Feeder(
            base_kv=self._base_kv(substation, energised),
            substation_bus=substation,
            lines=tuple(lines.values()),
            loads=checks.energised_powers(self._powers("load"), energised, substation),
            generation=checks.energised_powers(self._powers("sgen"), energised, substation),
            substation_voltage_pu=_within(
                source, "vm_pu", checks.MIN_VOLTAGE_PU, checks.MAX_VOLTAGE_PU
            ),
            frequency_hz=_within(self._net.options(), "f_hz", 1, 1000, default=50),
            couplers=tuple(pair for pair in couplers if pair[0] in energised),
        )
        for index, line in lines.items():
            checks.require_sound(line, self._lines[index].place)
            if line.open_at is None and feeder.nodes[line.from_bus] == feeder.nodes[line.to_bus]:
                raise self._lines[index].error("closed switches bridge it; take it out of service")
        return feeder

    def _source(self) -> Element:
        sources = list(self._active("ext_grid"))
        if not sources:
            raise InputError(f"{self._net.path}: no ext_grid is in service to be the substation")
        if len(sources) > 1:
            raise sources[1].error("several slack buses are not modelled; keep one in service")
        return sources[0]

    def _base_kv(self, substation: int, energised: set[int]) -> float:
        base_kv = _within(self._buses[substation], "vn_kv", checks.MIN_KV, checks.MAX_KV)
        for bus in sorted(energised):
            if (kv := self._buses[bus].number("vn_kv")) != base_kv:
                raise self._buses[bus].error(
                    f"is at {kv:g} kV and the substation at {base_kv:g} kV;"
                    " several voltage levels are not modelled"
                )
        return base_kv

    def _closed_lines(self) -> Iterator[tuple[int, Line]]:
        """Those in service and closed at one end at least. A bus out of service opens its end."""
        opened = set(self._open_line_ends())
        for index, element in self._lines.items():
            if element.flag("in_service"):
                ends = self._ends(element)
                gaps = [bus for bus in ends if (index, bus) in opened or not self._is_on(bus)]
                if len(gaps) < 2:
                    yield index, _line(element, *ends)._replace(open_at=next(iter(gaps), None))

    def _open_line_ends(self) -> Iterator[tuple[int, int]]:
        for switch in self._switches_to("l", closed=False):
            line, bus = switch.whole("element"), self._bus(switch)
            if line not in self._lines or bus not in self._ends(self._lines[line]):
                raise switch.error(f"there is no line {line} at bus {bus}")
            yield line, bus

    def _couplers(self) -> Iterator[tuple[int, int]]:
        for switch in self._switches_to("b", closed=True):
            pair = self._bus(switch), self._bus(switch, "element")
            if all(map(self._is_on, pair)):
                _refuse_nonzero(switch, "z_ohm", "switches with an impedance")
                yield pair

    def _switches_to(self, kind: str, *, closed: bool) -> Iterator[Element]:
        for switch in self._switches:
            if switch.fields.get("et") not in ("b", "l", "t", "t3"):
                raise switch.error("et is none of b, l, t and t3")
            if switch.fields["et"] == kind and switch.flag("closed") == closed:
                yield switch

    def _powers(self, table: str) -> Iterator[tuple[str, BusPower]]:
        for element in self._active(table):
            for column in _ZIP_COLUMNS:
                _refuse_nonzero(element, column, "loads that vary with voltage (ZIP)")
            if "p_kw" in element.fields and "p_mw" not in element.fields:
                # Version 1 counted generation as negative load.
                columns, factor = ("p_kw", "q_kvar"), -1.0 if table == "sgen" else 1.0
            else:
                columns, factor = ("p_mw", "q_mvar"), 1000.0
            factor *= element.number("scaling", 1)
            kw, kvar = (element.number(column) * factor for column in columns)
            yield element.place, BusPower(self._bus(element), kw, kvar)

    def _active(self, table: str) -> Iterator[Element]:
        for element in self._net.elements(table):
            if element.flag("in_service") and self._is_on(self._bus(element)):
                yield element

    def _ends(self, line: Element) -> tuple[int, int]:
        return self._bus(line, "from_bus"), self._bus(line, "to_bus")

    def _bus(self, element: Element, column: str = "bus") -> int:
        if (bus := element.whole(column)) not in self._buses:
            raise element.error(f"there is no bus {bus}")
        return bus

    def _is_on(self, bus: int) -> bool:
        return self._buses[bus].flag("in_service")


def _line(element: Element, from_bus: int, to_bus: int) -> Line:
    _refuse_nonzero(element, "g_us_per_km", "lines with a shunt conductance")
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


def _by_index(elements: list[Element]) -> dict[int, Element]:
    indexed: dict[int, Element] = {}
    for element in elements:
        if type(element.index) is not int or element.index in indexed:
            raise element.error("its index is used twice, or is not a whole number")
        indexed[element.index] = element
    return indexed


def _refuse_nonzero(element: Element, column: str, kind: str) -> None:
    if not element.is_empty(column) and element.number(column):
        raise element.error(f"{kind} are not modelled; set {column} to 0")


def _within(
    element: Element, column: str, low: float, high: float, default: float | None = None
) -> float:
    if not low <= (value := element.number(column, default)) <= high:
        raise element.error(f"{column} is {value:g}, outside {low:g} to {high:g}")
    return value
