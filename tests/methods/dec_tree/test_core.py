"""The numerical core of dec-tree: a sweep against its equations, and fits to awkward data."""

import numpy as np
import pytest

import decmc
from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.response import Sweep
from decmc.methods.dec_tree.root import Root
from decmc.problem.arrays import Floats
from decmc.tree.job import Total
from tests.reference.dec_tree import sweep
from tests.support import local_host

FOUR_BITS = "quantize:bits=4"


def problem(noise: float = 0.0) -> tuple[Floats, Floats]:
    """A matrix of rank 3, and what is observed of it."""
    random = np.random.default_rng(0)
    truth = random.standard_normal((40, 3)) @ random.standard_normal((3, 90))
    noisy = truth + noise * random.standard_normal(truth.shape)
    return truth, np.where(random.random(truth.shape) < 0.6, noisy, np.nan)


def fit(seen, rank=3, **keywords):
    usual = {"agents": 7, "topology": "path", "record_every": 50, "scale": "none"}
    return decmc.run(seen, "dec-tree", rank, **usual | keywords)


def error(found: Floats, truth: Floats) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def midway(seen):
    """A lone agent's next query after nine sweeps, its answer, and its columns."""
    _, host = local_host(seen, method="dec-tree", rank=3, agents=1, tol=0.0)
    while (job := host.state.job).memory["sweeps"][0] < 9:
        host.advance(1)
    state = job.roots[0]["fit"]
    header, table = state["header"].copy(), state["table"]
    header[layout.PULL] = 0
    summary, terms = np.zeros((1, layout.summary_size(3))), np.zeros((5, 40))
    job.blocks.respond(Sweep.of(header), np.array([0]), table.T.copy(), summary, terms)
    total = Total(state["rows"], state["counts"], summary[0], terms.T.copy(), 1, 1.0, 0)
    return header, table, total, job.blocks.private


def test_a_sweep_follows_the_equations() -> None:
    seen = problem(0.5)[1].clip(-3, 3)
    header, table, total, private = midway(seen)
    centre, scale, noise = header[[layout.CENTRE, layout.SCALE, layout.NOISE]]
    means, covariances = layout.priors(header)
    prior = noise * np.linalg.inv(covariances), means[1], noise
    columns, terms, misfit, steps = sweep(
        (seen - centre) / scale, table[:, :-1], np.exp(table[:, -1]), *prior
    )
    np.testing.assert_allclose(private[:, :3], columns[:, :3], atol=1e-9)
    np.testing.assert_allclose(total.terms, terms, atol=1e-8)
    assert total.summary[layout.MISFIT] == pytest.approx(misfit)
    root = Root.at(header, table, total.rows, total.counts)
    root.step(total, 0.0)
    # The root also changes the gauge, which leaves the span of (u, 1) as it is.
    moved = root.state["table"][:, :3]
    span = np.column_stack([(table[:, :-1] + steps)[:, :3], np.ones(40)])
    np.testing.assert_allclose(span @ np.linalg.lstsq(span, moved)[0], moved, atol=1e-9)


def test_a_step_that_doubles_the_residuals_is_halved() -> None:
    header, table, total, _ = midway(problem(0.3)[1])
    root = Root.at(header, table, total.rows, total.counts)
    root.step(total, 0.0)
    table, moves = root.state["table"], root.state["moves"]
    root.state["header"][layout.PULL] = 0
    total.summary[layout.RESIDUALS] *= 5
    root.step(total, 0.0)
    np.testing.assert_allclose(root.state["table"][:, :-1], table[:, :-1] - moves / 2)


@pytest.mark.parametrize(
    "codec", ["float64", "float32", FOUR_BITS, "quantize:bits=2", "topk:fraction=0.25"]
)
@pytest.mark.parametrize("rank", [3, 6])
def test_exact_data_is_recovered(codec, rank) -> None:
    truth, seen = problem()
    result = fit(seen, rank, codec=codec, tol=1e-9)
    assert error(result.model.complete(), truth) < 1e-8
    assert result.summary["stop_reason"] == "converged"


def test_a_deep_path_converges_under_a_coarse_codec() -> None:
    truth, seen = problem()
    result = fit(seen, codec=FOUR_BITS, agents=39, tol=1e-9)
    assert result.agents["depth"].max() == 19
    assert error(result.model.complete(), truth) < 1e-8


def predicted(result):
    return result.model.predict_at(*np.indices((40, 90)).reshape(2, -1)).reshape(40, 90)


@pytest.mark.parametrize("outlier", [0.0, 1e4])
def test_noisy_data_ends_where_als_does(outlier: float) -> None:
    truth, seen = problem(0.3)
    central = predicted(decmc.run(seen, "als", 3))
    seen[::9, ::20] += outlier
    result = fit(seen, codec=FOUR_BITS)
    assert error(predicted(result), truth) < 1.05 * error(central, truth)
    assert result.agents["sweeps"].max() < 35


@pytest.mark.parametrize(("scale", "offset"), [(1e-90, 0.0), (1e90, 0.0), (1.0, 1e7)])
def test_units_and_owners_change_nothing(scale: float, offset: float) -> None:
    seen = problem(0.3)[1]
    other = (predicted(fit(scale * seen + offset, agents=1)) - offset) / scale
    assert error(other, predicted(fit(seen))) < 1e-5


@pytest.mark.parametrize("codec", ["float64", FOUR_BITS])
@pytest.mark.parametrize("value", [0.0, 0.1, -7e30])
def test_a_constant_matrix(value: float, codec) -> None:
    result = fit(0 * problem()[1] + value, codec=codec)
    np.testing.assert_allclose(predicted(result), value, rtol=1e-7, atol=1e-7)
    assert result.agents["sweeps"].max() < 30


def test_empty_rows_columns_and_agents() -> None:
    truth, seen = problem()
    seen[5], seen[:, 60:] = np.nan, np.nan
    found = predicted(fit(seen + 50, tol=1e-9)) - 50
    assert error(np.delete(found, 5, 0)[:, :60], np.delete(truth, 5, 0)[:, :60]) < 1e-7
    assert np.abs(found[5]).max() < 3
    assert np.abs(found[:, 60:]).max() < 3


@pytest.mark.parametrize("round_", [25, 40, 55, 110])
def test_survivors_go_on_under_another_root(round_: int) -> None:
    truth, seen = problem()
    network = {"topology": "ring", "codec": FOUR_BITS, "tol": 1e-9}
    whole = fit(seen, **network)
    root = int(whole.agents["depth"].idxmin())
    kept = whole.model.owner != root
    seen[7, kept] = np.nan  # Only the first root has seen this row.
    found = predicted(fit(seen, crash=f"{root}@{round_}", **network))
    assert error(np.delete(found, 7, 0)[:, kept], np.delete(truth, 7, 0)[:, kept]) < 1e-8
