import pytest


@pytest.fixture
def bench(ros, tmp_path):
    """The simulated arm, stepped by the test, in the domain of `ros`."""
    from support.bench import Bench

    bench = Bench(ros, tmp_path)
    yield bench
    bench.close()
