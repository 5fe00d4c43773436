import pytest

from tests.support.monitoring import Prometheus, VictoriaMetrics
from tests.support.past import PAST


@pytest.fixture(scope="session")
def prometheus(tmp_path_factory):
    """It refuses any query for as much as one series' whole past."""
    folder = tmp_path_factory.mktemp("past")
    with Prometheus(folder, "--query.max-samples=700", past=PAST) as server:
        yield server


@pytest.fixture(scope="session")
def victoria(tmp_path_factory):
    """So does this one. It also takes names that Prometheus 2 does not."""
    dotted = {'http.hits_total{service.name="a"}': PAST["outage_total"]}
    folder = tmp_path_factory.mktemp("past")
    with VictoriaMetrics(folder, "-search.maxSamplesPerSeries=700", past=PAST | dotted) as server:
        yield server


@pytest.fixture(params=["prometheus", "victoria"])
def server(request):
    return request.getfixturevalue(request.param)
