from v2g_mqtt.testing import pytest_asyncio_loop_factories  # noqa: F401
