import pytest

from tests.support.winds import VALUES, WARM, forecaster, run


@pytest.fixture(scope="session")
def warm_state():
    model = forecaster()
    run(model, VALUES[:WARM])
    return model.get_state()


@pytest.fixture
def model(warm_state):
    """Has learned the first `WARM` steps of `VALUES`."""
    model = forecaster()
    model.set_state(warm_state)
    return model
