"""The numerical core of dec-tree, driven over a tree without the channel."""

import copy

import numpy as np
import pytest

import decmc
from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.root import Root
from decmc.methods.dec_tree.tables import public
from decmc.problem.arrays import Floats
from decmc.problem.observations import Observations
from tests.methods.dec_tree.driver import Codec, Driver
from tests.reference.dec_tree import sweep


def problem(noise: float = 0.0) -> tuple[Floats, Floats]:
    """A matrix of rank 3, and what is observed of it."""
    random = np.random.default_rng(0)
    truth = random.standard_normal((40, 3)) @ random.standard_normal((3, 90))
    noisy = truth + noise * random.standard_normal(truth.shape)
    return truth, np.where(random.random(truth.shape) < 0.6, noisy, np.nan)


def tree(
    seen: Floats, rank: int = 3, codec: Codec = "float64", agents: int = 7, fan: int = 2
) -> Driver:
    owner = np.arange(seen.shape[1]) * agents // seen.shape[1]
    parents = {a: (a - 1) // fan for a in range(agents)}
    return Driver(Observations.from_dense(seen), owner, parents, rank, codec)


def error(found: Floats, truth: Floats) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def test_a_sweep_follows_the_equations() -> None:
    seen = problem(0.5)[1].clip(-3, 3)
    driver = tree(seen, agents=1)
    for _ in range(8):
        driver.sweep()
    (header, table), block = driver.root.first(), driver.blocks[0]
    centre, scale, noise = header[[layout.CENTRE, layout.SCALE, layout.NOISE]]
    means, covariances = layout.priors(header)
    prior = noise * np.linalg.inv(covariances), means[1], noise
    columns, terms, misfit, steps = sweep(
        (seen - centre) / scale, table[:, :-1], np.exp(table[:, -1]), *prior
    )
    summary, found = block.respond(header, table)
    np.testing.assert_allclose(block.private[:, :3], columns[:, :3], atol=1e-9)
    np.testing.assert_allclose(found, terms, atol=1e-8)
    assert summary[layout.MISFIT] == pytest.approx(misfit)
    # The root also changes the gauge, which leaves the span of (u, 1) as it is.
    moved = Root.resumed(header, table, block.rows, block.counts).step(summary, found)[1][:, :3]
    span = np.column_stack([(table[:, :-1] + steps)[:, :3], np.ones(40)])
    np.testing.assert_allclose(span @ np.linalg.lstsq(span, moved)[0], moved, atol=1e-9)


@pytest.mark.parametrize("codec", ["float64", "float32", 4, 2, "topk"])
@pytest.mark.parametrize("rank", [3, 6])
def test_exact_data_is_recovered(codec: Codec, rank: int) -> None:
    truth, seen = problem()
    driver = tree(seen, rank, codec)
    assert error(driver.run(500), truth) < 1e-8
    assert driver.root.done


def test_a_deep_path_converges_under_a_coarse_codec() -> None:
    truth, seen = problem()
    assert error(tree(seen, codec=4, agents=20, fan=1).run(), truth) < 1e-8


@pytest.mark.parametrize("outlier", [0.0, 1e4])
def test_noisy_data_ends_where_als_does(outlier: float) -> None:
    truth, seen = problem(0.3)
    model = decmc.run(Observations.from_dense(seen), "als", 3).model
    central = model.predict_at(*np.indices(truth.shape).reshape(2, -1)).reshape(truth.shape)
    seen[::9, ::20] += outlier
    driver = tree(seen, codec=4)
    assert error(driver.run(), truth) < 1.05 * error(central, truth)
    assert driver.passes < 35
    assert driver.root.final()[1].itemsize <= 2


@pytest.mark.parametrize(("scale", "offset"), [(1e-90, 0.0), (1e90, 0.0), (1.0, 1e7)])
def test_units_and_owners_change_nothing(scale: float, offset: float) -> None:
    seen = problem(0.3)[1]
    other = (tree(scale * seen + offset, agents=1).run() - offset) / scale
    assert error(other, tree(seen).run()) < 1e-5


@pytest.mark.parametrize("codec", ["float64", 4])
@pytest.mark.parametrize("value", [0.0, 0.1, -7e30])
def test_a_constant_matrix(value: float, codec: Codec) -> None:
    driver = tree(0 * problem()[1] + value, codec=codec)
    np.testing.assert_allclose(driver.run(), value, rtol=1e-7, atol=1e-7)
    assert driver.passes < 30


def test_empty_rows_columns_and_agents() -> None:
    truth, seen = problem()
    seen[5], seen[:, 60:] = np.nan, np.nan
    driver = tree(seen + 50)
    block = driver.blocks[0]
    early = public(*driver.root.first(), driver.rows[0], 40).T @ block.private.T
    assert np.abs(early - 50).max() < 3
    found = driver.run() - 50
    assert error(np.delete(found, 5, 0)[:, :60], np.delete(truth, 5, 0)[:, :60]) < 1e-7
    assert np.abs(found[5]).max() < 3
    assert np.abs(found[:, 60:]).max() < 3


@pytest.mark.parametrize("passes", [1, 3, 5, 12])
def test_survivors_go_on_under_another_root(passes: int) -> None:
    truth, seen = problem()
    seen[7, 13:] = np.nan  # Only the first root has seen this row.
    driver = tree(seen, codec=4)
    for _ in range(passes):
        driver.sweep()
    driver.mend({3: -1, 1: 3, 2: 3, 4: 1, 5: 1, 6: 2})
    assert error(np.delete(driver.run(), 7, 0)[:, 13:], np.delete(truth, 7, 0)[:, 13:]) < 1e-8


def test_the_states_are_all_that_changes() -> None:
    seen = problem(0.3)[1]
    seen[::9, ::20] += 30
    first, second = tree(seen), tree(seen)
    for _ in range(9):
        first.sweep()
    second.root.state = copy.deepcopy(first.root.state)
    for a, block in first.blocks.items():
        second.blocks[a].state = copy.deepcopy(block.state)
    np.testing.assert_array_equal(first.run(), second.run())


def test_a_step_that_doubles_the_residuals_is_halved() -> None:
    driver = tree(problem(0.3)[1], agents=1)
    for _ in range(9):
        driver.sweep()
    (header, table), moves = driver.root.first(), driver.root.state["moves"]
    summary, terms = driver.blocks[0].respond(header, table)
    summary[layout.RESIDUALS] *= 5
    np.testing.assert_allclose(
        driver.root.step(summary, terms)[1][:, :-1], table[:, :-1] - moves / 2
    )
