"""An 802.11 mesh: radio, medium access, routes, and the hosts that roam between routers."""
