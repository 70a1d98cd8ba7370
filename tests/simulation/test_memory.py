import tracemalloc

import pytest

import decmc
from decmc.simulation import memory
from tests.support import local_host

HUGE = "synthetic:rows=20000,cols=20000,rank=15000,fraction=0.001"


@pytest.mark.parametrize(
    ("data", "keywords", "remedy"),
    [
        *(
            (HUGE, {"method": name}, "lower the rank")
            for name in ("dec-als", "dec-gs", "dec-track")
        ),
        (HUGE, {"defence": "dp:epsilon=1"}, "lower the rank"),
        (
            "synthetic:rows=4,cols=20000000,rank=1",
            {"agents": 20_000_000, "topology": "ring"},
            "fewer agents",
        ),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_it_takes_memory(
    data, keywords, remedy, monkeypatch
):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 64 * 2**30)
    tracemalloc.start()
    with pytest.raises(decmc.InputError, match=f"GiB.*{remedy}"):
        decmc.run(data, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 << 20


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "dec-als"},
        {"method": "dec-gs"},
        {"method": "dec-track"},
        {"method": "dec-gs", "options": {"duals": "per-link"}},
    ],
    ids=str,
)
def test_the_estimate_is_below_what_a_run_takes_and_near_it(keywords):
    data = "synthetic:rows=2000,cols=200,rank=8,fraction=0.02"
    local_host(data, agents=2, **keywords)  # Loads the kernels.
    tracemalloc.start()
    setup, host = local_host(data, **keywords)
    host.advance(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    estimate = 8 * setup.plan.method.numbers_held(setup.plan.public, len(host.routes.links))
    assert peak / 3 < estimate <= peak
