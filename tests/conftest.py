import os
from contextlib import ExitStack, closing

# As both programs do before numpy loads. On a busy machine its threads make learning ten times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from tests.support.broker import MOSQUITTO, Broker, Peer
from tests.support.gateway import Gateway


@pytest.fixture
def stopped_broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def broker(stopped_broker):
    """Mosquitto where it is installed, or else the embedded broker."""
    return stopped_broker.start()


@pytest.fixture
def needs_mosquitto():
    if not MOSQUITTO:
        pytest.skip("this needs Mosquitto itself, which is not installed")


@pytest.fixture
def connect(stopped_broker):
    with ExitStack() as peers:
        yield lambda **options: peers.enter_context(closing(Peer(stopped_broker.port, **options)))


@pytest.fixture
def peer(broker, connect):
    return connect()


@pytest.fixture
def gateway(tmp_path, stopped_broker):
    """Not yet set up. Its log is shown if the test fails, and must hold no traceback."""
    gateway = Gateway(tmp_path / "home", stopped_broker.port)
    yield gateway
    gateway.kill()
    print(gateway.log)
    assert "Traceback" not in gateway.log
