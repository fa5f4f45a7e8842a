"""Bound the price of a path-dependent option, knowing only the prices of plain calls.

Calls at every strike fix the distribution of an asset on a date. A model without arbitrage is any
martingale with those distributions: from each price, the mean of the next move is 0. That is a
linear term on each pair of dates, and the extreme prices are two linear programmes.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import gmot

prices, dates = np.linspace(60, 140, 21), 5
moves = prices - prices[:, None]
drift = sp.block_diag(list(moves[:, None]))  # row i sums (y - x) * mass over the moves from x_i

# The market's own model, which the trader does not know: steps that are as likely up as down.
room = np.minimum(prices - prices[0], prices[-1] - prices)[:, None]
market = np.exp(-(moves**2) / 72) * (abs(moves) <= room)
market /= market.sum(axis=1, keepdims=True)
laws = [np.linalg.matrix_power(market, date + 1)[10] for date in range(dates)]
payoff = abs(moves)  # the option pays the size of every move
true_prices = np.cumsum([law @ (market * payoff).sum(axis=1) for law in laws[:-1]])


def extreme(sign):
    """The model with the least of sign * price."""
    models = gmot.Problem()
    for date, law in enumerate(laws):
        models.add_node(date, len(prices))
        models.add_constraint(date, equal=law)
    for date in range(dates - 1):
        models.add_cost((date, date + 1), sign * payoff)
        models.add_linear(f"drift {date}", {(date, date + 1): drift})
        models.add_constraint(f"drift {date}", equal=0)
    return gmot.solve(models, gap=0)


cheapest, dearest = extreme(1), extreme(-1)
print(f"A price of {cheapest.cost:.2f} to {-dearest.cost:.2f}; in truth {true_prices[-1]:.2f}")

# The check: both models are martingales with the market's laws, and its price lies between theirs.
for model in (cheapest, dearest):
    joint = np.array([model.marginal(date, date + 1) for date in range(dates - 1)])
    assert np.allclose(joint.sum(axis=2), laws[:-1], atol=1e-7)
    assert np.allclose(joint.sum(axis=1), laws[1:], atol=1e-7)
    assert np.allclose((joint * moves).sum(axis=2), 0, atol=1e-6)
    assert np.isclose((joint * payoff).sum(), abs(model.cost))
assert cheapest.cost < true_prices[-1] < -dearest.cost

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for ax, (name, model) in zip(
    axes, {"cheapest": cheapest, "dearest": dearest}.items(), strict=False
):
    last_move = model.marginal(dates - 2, dates - 1)
    ax.scatter(*np.meshgrid(prices, prices, indexing="ij"), 1500 * last_move, "royalblue")
    ax.set(title=f"The {name} model's last move", xlabel="from", ylabel="to")
low, high = (abs(np.cumsum([*model.cost_by_factor().values()])) for model in (cheapest, dearest))
axes[2].fill_between(range(1, dates), low, high, color="royalblue", alpha=0.4, label="no arbitrage")
axes[2].plot(range(1, dates), true_prices, "o-", color="firebrick", label="the market's model")
axes[2].set(title="The option's price", xlabel="last date", xticks=range(1, dates))
axes[2].legend()
figure.savefig("price_bounds.png", dpi=90)
