import os

import pytest
from hypothesis import settings as hypothesis_settings

from formc import settings

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def private_kernel_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache. Subprocesses share this one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FORMC_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        yield


@pytest.fixture(autouse=True)
def default_settings():
    yield
    settings.backend = settings.num_threads = settings.cache_dir = None


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    """Run a test once on each back end."""
    settings.backend = request.param
    return request.param
