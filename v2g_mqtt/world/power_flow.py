"""AC power flow on a feeder, for many cases in one call, by power-grid-model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from math import pi, radians
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from v2g_mqtt.world.feeder import BusPower, Feeder, Line, Transformer

Floats = NDArray[np.float64]

# The library puts an impedance behind every source. This one makes it vanish in rounding.
_SHORT_CIRCUIT_VA = 1e30
# The last Newton step, whose square is about the error. Rounding in short lines forbids much less.
_TOLERANCE_PU = 1e-8
_NEWTON: dict[str, Any] = {"error_tolerance": _TOLERANCE_PU, "max_iterations": 30}
_FIXED_POINT: dict[str, Any] = {
    "calculation_method": "iterative_current",
    "error_tolerance": _TOLERANCE_PU,
    "max_iterations": 1000,
}
_SAME_PU = 1e-4
_OUTPUTS = {"node": ["u_pu"], "generic_branch": ["i_from", "i_to", "p_from", "p_to"]}


@dataclass(frozen=True, slots=True)
class Flows:
    """A row a case, in the order of `Feeder.buses` and `Feeder.lines`. NaN where not converged."""

    converged: NDArray[np.bool_]  # [case]
    voltage_pu: Floats  # [case, bus]
    current_a: Floats  # [case, line], at the end that carries more.
    loss_kw: Floats  # [case]
    substation_kw: Floats  # [case], positive into the feeder.


class PowerFlow:
    """Build it once and solve often, from one thread at a time. No call affects the next."""

    def __init__(self, feeder: Feeder) -> None:
        from power_grid_model import PowerGridModel

        self.feeder = feeder
        self._column = {bus: column for column, bus in enumerate(feeder.buses)}
        self._nodes = np.array([feeder.nodes[bus] for bus in feeder.buses])
        self._load_kva = self._by_bus(feeder.loads)
        self._generation_kva = self._by_bus(feeder.generation)
        self._rated_ratios = np.array([_transformer(line).rated_ratio for line in feeder.lines])
        self._model = PowerGridModel(_components(feeder))

    def solve(
        self, load_scale: ArrayLike = 1.0, extra_kw: Mapping[int, ArrayLike] | None = None
    ) -> Flows:
        """Solve each case. A number holds for all cases.

        `load_scale`, [case] or [case, bus], multiplies the nominal loads, kW and kvar alike.
        `extra_kw` maps a bus number to active power [case]: load, or generation if negative.
        """
        demand_kva = self._demand_kva(np.asarray(load_scale, dtype=float), extra_kw or {})
        # The library would read NaN as "leave this load as it is".
        if not np.isfinite(demand_kva).all():
            raise ValueError("a power flow needs finite loads")
        voltage_pu, line, converged = self._calculate(demand_kva, **_NEWTON)
        self._mend_exports(demand_kva, voltage_pu, line, converged)
        current_a = np.maximum(line["i_from"] * self._rated_ratios, line["i_to"])
        loss_kw = (line["p_from"] + line["p_to"]).sum(axis=1) / 1000
        # A source this stiff has no usable current of its own, so its power is the balance.
        substation_kw = demand_kva.real.sum(axis=1) + loss_kw
        return Flows(converged, voltage_pu, current_a, loss_kw, substation_kw)

    def _by_bus(self, powers: Iterable[BusPower]) -> NDArray[np.complex128]:
        total_kva = np.zeros(len(self._column), dtype=np.complex128)
        for bus, kw, kvar in powers:
            total_kva[self._column[bus]] += complex(kw, kvar)
        return total_kva

    def _demand_kva(
        self, load_scale: Floats, extra_kw: Mapping[int, ArrayLike]
    ) -> NDArray[np.complex128]:
        scale = load_scale if load_scale.ndim == 2 else load_scale.reshape(-1, 1)
        (cases,) = np.broadcast_shapes(scale.shape[:1], *map(np.shape, extra_kw.values()))
        demand_kva = np.empty((cases, len(self._column)), dtype=np.complex128)
        demand_kva[:] = scale * self._load_kva - self._generation_kva
        for bus, kw in extra_kw.items():
            if bus not in self._column:
                raise ValueError(f"the feeder has no bus {bus}")
            demand_kva[:, self._column[bus]] += np.asarray(kw)
        return demand_kva

    def _mend_exports(
        self,
        demand_kva: NDArray[np.complex128],
        voltage_pu: Floats,
        line: Mapping[str, Floats],
        converged: NDArray[np.bool_],
    ) -> None:
        """Newton's method starts from loads taken as impedances, which large exports upset.

        It can then fail, or find the low-voltage solution that no feeder stays in. The fixed point
        of the currents is slower and rougher, but only the stable solution attracts it.
        """
        (cases,) = np.nonzero((demand_kva.real < 0).any(axis=1))
        if len(cases):
            stable_pu, stable_line, found = self._calculate(demand_kva[cases], **_FIXED_POINT)
            wrong = ~(np.abs(stable_pu - voltage_pu[cases]) < _SAME_PU).all(axis=1)
            voltage_pu[cases[wrong]], converged[cases[wrong]] = stable_pu[wrong], found[wrong]
            for name, values in line.items():
                values[cases[wrong]] = stable_line[name][wrong]

    def _calculate(
        self, demand_kva: NDArray[np.complex128], **method: Any
    ) -> tuple[Floats, Mapping[str, Floats], NDArray[np.bool_]]:
        loads = {"p_specified": demand_kva.real * 1000, "q_specified": demand_kva.imag * 1000}
        model: Any = self._model  # Its overloads do not cover datasets keyed by plain names.
        output = model.calculate_power_flow(
            update_data={"sym_load": loads},
            output_component_types=_OUTPUTS,
            **method,
            continue_on_batch_error=True,
            decode_error=False,
        )
        voltage_pu, line = output["node"]["u_pu"][:, self._nodes], output["generic_branch"]
        converged = np.isfinite(voltage_pu).all(axis=1)
        if model.batch_error is not None:
            converged[model.batch_error.failed_scenarios] = False
        for values in (voltage_pu, *line.values()):
            values[~converged] = np.nan
        return voltage_pu, line, converged


def _components(feeder: Feeder) -> dict[Any, Any]:
    """The library's input: a load at every bus, and ids that are unique across all kinds."""
    node, lines = feeder.nodes, feeder.lines
    spare = max(node.values()) + 1  # A dead node for open ends, whose buses may be out of use.
    ids = count(spare + 1)
    from_nodes = [spare if line.open_at == line.from_bus else node[line.from_bus] for line in lines]
    to_nodes = [spare if line.open_at == line.to_bus else node[line.to_bus] for line in lines]
    transformers = [_transformer(line) for line in lines]
    shunts_siemens = 2j * pi * feeder.frequency_hz * 1e-9 * np.array([line.c_nf for line in lines])
    shunts_siemens += [one.shunt_siemens for one in transformers]
    return {
        "node": _table("node", range(spare + 1), u_rated=feeder.base_kv * 1000),
        "sym_load": _table(
            "sym_load",
            [next(ids) for _ in feeder.buses],
            node=[node[bus] for bus in feeder.buses],
            status=1,
            type=0,  # Constant power.
            p_specified=0,
            q_specified=0,
        ),
        "source": _table(
            "source",
            [next(ids)],
            node=node[feeder.substation_bus],
            status=1,
            u_ref=feeder.substation_voltage_pu,
            sk=_SHORT_CIRCUIT_VA,
        ),
        "generic_branch": _table(
            "generic_branch",
            [next(ids) for _ in lines],
            from_node=from_nodes,
            to_node=to_nodes,
            from_status=np.not_equal(from_nodes, spare),
            to_status=np.not_equal(to_nodes, spare),
            r1=[line.r_ohm for line in lines],
            x1=[line.x_ohm for line in lines],
            g1=shunts_siemens.real,
            b1=shunts_siemens.imag,
            k=[one.ratio for one in transformers],
            theta=[radians(one.shift_degrees) for one in transformers],
        ),
    }


def _transformer(line: Line) -> Transformer:
    return line.transformer or Transformer(1.0, 1.0, 0.0, 0j)


def _table(component: Any, ids: ArrayLike, **columns: ArrayLike) -> Any:
    from power_grid_model import DatasetType, initialize_array

    table = initialize_array(DatasetType.input, component, np.size(ids))
    for name, values in {"id": ids, **columns}.items():
        table[name] = values
    return table
