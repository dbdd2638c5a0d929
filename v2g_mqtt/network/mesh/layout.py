"""Where the routers and the gateways stand."""

from math import ceil

from scipy.spatial import KDTree

from v2g_mqtt.errors import InputError
from v2g_mqtt.network.mesh.radio import Radio
from v2g_mqtt.network.mesh.settings import MAX_ROUTERS, MeshSettings, Site
from v2g_mqtt.world.geometry import Area, Position

# Automatic routers stand where neighbours keep this much signal above the slowest rate's need.
SPACING_MARGIN_DB = 10
ROUTER_SPACINGS_PER_GATEWAY = 5


def lay_out(
    settings: MeshSettings, area: Area, radio: Radio
) -> tuple[list[Position], list[Position]]:
    """The gateways, and the other routers."""
    needed_snr = radio.standard.rates[0].threshold_snr * 10 ** (SPACING_MARGIN_DB / 10)
    spacing_m = settings.router_spacing_m or radio.reach_m(needed_snr)
    if settings.routers is None:
        routers = _grid(area, spacing_m, "router")
    else:
        routers = _positions(settings.routers)
    if settings.gateways is not None:
        return _positions(settings.gateways), routers
    gateway_spacing_m = settings.gateway_spacing_m or ROUTER_SPACINGS_PER_GATEWAY * spacing_m
    tree = KDTree(routers)
    wired = {int(tree.query(site)[1]) for site in _grid(area, gateway_spacing_m, "gateway")}
    return (
        [place for index, place in enumerate(routers) if index in wired],
        [place for index, place in enumerate(routers) if index not in wired],
    )


def _positions(sites: list[Site]) -> list[Position]:
    return [Position(site.x_m, site.y_m) for site in sites]


def _grid(area: Area, spacing_m: float, what: str) -> list[Position]:
    """The centres of equal cells, no wider than `spacing_m`, row by row from the origin."""
    columns, rows = ceil(area.width_m / spacing_m), ceil(area.height_m / spacing_m)
    if columns * rows > MAX_ROUTERS:
        raise InputError(
            f"network.{what}_spacing_m: one {what} every {spacing_m:,.0f} m makes "
            f"{columns * rows:,} of them, and the limit is {MAX_ROUTERS:,}; "
            "widen the spacing or shrink the area"
        )
    return [
        Position((column + 0.5) * area.width_m / columns, (row + 0.5) * area.height_m / rows)
        for row in range(rows)
        for column in range(columns)
    ]
