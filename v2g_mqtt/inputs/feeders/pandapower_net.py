"""A pandapower network as a feeder, with the meaning that `pandapower.runpp` gives its tables."""

from collections.abc import Iterator
from pathlib import Path

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.feeders import checks
from v2g_mqtt.inputs.feeders.pandapower_branches import read_line, read_transformer
from v2g_mqtt.inputs.feeders.pandapower_file import Element, NetFile
from v2g_mqtt.world.feeder import BusPower, Feeder, Line

# Protection relays take no part in a power flow.
_UNDERSTOOD = ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "protection")
_BRANCHES = {"l": "line", "t": "trafo"}  # By a switch's `et`.
_KINDS = {
    "trafo3w": "three-winding transformers",
    "gen": "generators that hold a voltage (PV buses)",
    "shunt": "shunts",
    "storage": "storage units",
    "motor": "motors",
    "controller": "controllers",
}
_ZIP_COLUMNS = [f"const_{part}{power}_percent" for part in "zi" for power in ("", "_p", "_q")]
_HONOURED_OPTIONS = ("calculate_voltage_angles", "enforce_p_lims", "enforce_q_lims")
_FIXED_OPTIONS = {  # Each with the one value that is modelled.
    "ac": True,
    "mode": "pf",
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
    "trafo_model": "t",
    "trafo_loading": "current",
}
# These choose how the solution is found, or act only on elements that are refused.
_IDLE_OPTIONS = (
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration"),
    *("tolerance_mva", "tolerance_kva", "numba", "lightsim2grid", "use_umfpack", "permc_spec"),
    *("recycle", "v_debug", "only_v_results", "check_connectivity", "copy_constraints_to_ppc"),
    *("delta", "delta_q", "distributed_slack", "run_control", "switch_rx_ratio", "trafo3w_losses"),
    *("voltage_depend_loads", "tdpf_delay_s", "tdpf_update_r_theta"),
)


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
    for option, value in options.fields.items():
        is_modelled = option in _HONOURED_OPTIONS or value in (None, _FIXED_OPTIONS.get(option))
        if not is_modelled and option not in _IDLE_OPTIONS:
            name = ascii(option[:40])[1:-1]
            raise options.error(f"{name} is not modelled; remove it from user_pf_options")


class _Network:
    def __init__(self, net: NetFile) -> None:
        self._net = net
        self._options = net.options().fields
        self._buses = _by_index(net.elements("bus"))
        self._branches = {kind: _by_index(net.elements(_BRANCHES[kind])) for kind in _BRANCHES}
        self._switches = net.elements("switch")
        checks.require_few_lines(net.path, sum(map(len, self._branches.values())))

    def feeder(self) -> Feeder:
        source = self._source()
        substation = self._bus(source)
        branches, couplers = [*self._closed("l"), *self._closed("t")], list(self._couplers())
        links = [line.closed_ends for _, line in branches]
        energised = checks.energised_buses(substation, [*links, *couplers])
        branches = [(e, line) for e, line in branches if line.closed_ends[0] in energised]
        base_kv = min(map(self._kv, energised))
        feeder = Feeder(
            base_kv=base_kv,
            substation_bus=substation,
            lines=tuple(line.referred(base_kv / self._kv(line.to_bus)) for _, line in branches),
            loads=checks.energised_powers(self._powers("load"), energised, substation),
            generation=checks.energised_powers(self._powers("sgen"), energised, substation),
            substation_voltage_pu=source.within(
                "vm_pu", checks.MIN_VOLTAGE_PU, checks.MAX_VOLTAGE_PU
            ),
            frequency_hz=self._net.frequency_hz(),
            couplers=tuple(pair for pair in couplers if pair[0] in energised),
        )
        for element, line in branches:
            checks.require_sound(line, element.place)
            if line.open_at is None and feeder.nodes[line.from_bus] == feeder.nodes[line.to_bus]:
                raise element.error("closed switches bridge it; take it out of service")
        return feeder

    def _source(self) -> Element:
        sources = list(self._active("ext_grid"))
        if not sources:
            raise InputError(f"{self._net.path}: no ext_grid is in service to be the substation")
        if len(sources) > 1:
            raise sources[1].error(
                "several slack buses are not modelled; keep one in service, or save the part that"
                " one of them feeds with pandapower.toolbox.select_subnet"
            )
        return sources[0]

    def _closed(self, kind: str) -> Iterator[tuple[Element, Line]]:
        """Those in service and closed at one end at least.

        A bus out of service opens a line's end, and takes a transformer out with it.
        """
        opened = set(self._open_ends(kind))
        for index, element in self._branches[kind].items():
            if not element.flag("in_service"):
                continue
            ends = self._ends(element)
            gaps = [bus for bus in ends if (index, bus) in opened or not self._is_on(bus)]
            if len(gaps) == 2 or (kind == "t" and not all(map(self._is_on, ends))):
                continue
            if kind == "t":
                shifts = bool(self._options.get("calculate_voltage_angles", True))
                line = read_transformer(
                    element, *ends, self._kv(ends[0]), self._kv(ends[1]), shifts
                )
            else:
                self._require_one_voltage(element, *ends)
                line = read_line(element, *ends)
            yield element, line._replace(open_at=next(iter(gaps), None))

    def _open_ends(self, kind: str) -> Iterator[tuple[int, int]]:
        branches = self._branches[kind]
        for switch in self._switches_to(kind, closed=False):
            index, bus = switch.whole("element"), self._bus(switch)
            if index not in branches or bus not in self._ends(branches[index]):
                raise switch.error(f"there is no {_BRANCHES[kind]} {index} at bus {bus}")
            yield index, bus

    def _require_one_voltage(self, link: Element, bus: int, other: int) -> None:
        if (kv := self._kv(bus)) != (other_kv := self._kv(other)):
            raise link.error(f"joins bus {bus} at {kv:g} kV to bus {other} at {other_kv:g} kV")

    def _couplers(self) -> Iterator[tuple[int, int]]:
        for switch in self._switches_to("b", closed=True):
            pair = self._bus(switch), self._bus(switch, "element")
            if all(map(self._is_on, pair)):
                switch.refuse_nonzero("z_ohm", "switches with an impedance")
                self._require_one_voltage(switch, *pair)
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
                element.refuse_nonzero(column, "loads that vary with voltage (ZIP)")
            if "p_kw" in element.fields and "p_mw" not in element.fields:
                # Version 1 counted generation as negative load.
                columns, factor = ("p_kw", "q_kvar"), -1.0 if table == "sgen" else 1.0
            else:
                columns, factor = ("p_mw", "q_mvar"), 1000.0
            factor *= element.number("scaling", 1)
            kw, kvar = (self._power(element, column) * factor for column in columns)
            yield element.place, BusPower(self._bus(element), kw, kvar)

    def _power(self, element: Element, column: str) -> float:
        """A generator keeps within its limits, before its scaling, if an option says so."""
        power, option = element.number(column), f"enforce_{column[0]}_lims"
        if element.table != "sgen" or not self._options.get(option):
            return power
        if option == "enforce_q_lims" and element.fields.get("reactive_capability_curve"):
            raise element.error(f"capability curves are not modelled; remove {option}")
        least, most = (
            power if element.is_empty(limit) else element.number(limit)
            for limit in (f"min_{column}", f"max_{column}")
        )
        return least if power < least else min(power, most)

    def _active(self, table: str) -> Iterator[Element]:
        for element in self._net.elements(table):
            if element.flag("in_service") and self._is_on(self._bus(element)):
                yield element

    def _ends(self, branch: Element) -> tuple[int, int]:
        start, end = ("from_bus", "to_bus") if branch.table == "line" else ("hv_bus", "lv_bus")
        return self._bus(branch, start), self._bus(branch, end)

    def _kv(self, bus: int) -> float:
        return self._buses[bus].within("vn_kv", checks.MIN_KV, checks.MAX_KV)

    def _bus(self, element: Element, column: str = "bus") -> int:
        if (bus := element.whole(column)) not in self._buses:
            raise element.error(f"there is no bus {bus}")
        return bus

    def _is_on(self, bus: int) -> bool:
        return self._buses[bus].flag("in_service")


def _by_index(elements: list[Element]) -> dict[int, Element]:
    indexed: dict[int, Element] = {}
    for element in elements:
        if type(element.index) is not int or element.index in indexed:
            raise element.error("its index is used twice, or is not a whole number")
        indexed[element.index] = element
    return indexed
