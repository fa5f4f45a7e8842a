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
true_price = sum(law @ (market * payoff).sum(axis=1) for law in laws[:-1])


def extreme(sign, quoted):
    """The model with the least of sign * price, given calls on the `quoted` dates."""
    models = gmot.Problem()
    for date in range(dates):
        models.add_node(date, len(prices))
    for date in quoted:
        models.add_constraint(date, equal=laws[date])
    for date in range(dates - 1):
        models.add_cost((date, date + 1), sign * payoff)
        models.add_linear(f"drift {date}", {(date, date + 1): drift})
        models.add_constraint(f"drift {date}", equal=0)
    return gmot.solve(models, gap=0)


quotes = [(0, 4), (0, 2, 4), (0, 1, 2, 3, 4)]
solutions = {quoted: (extreme(1, quoted), extreme(-1, quoted)) for quoted in quotes}
bounds = {quoted: (low.cost, -high.cost) for quoted, (low, high) in solutions.items()}
for quoted, (low, high) in bounds.items():
    print(f"Calls on dates {quoted}: {low:.2f} to {high:.2f}, and in truth {true_price:.2f}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for ax, name, model in zip(axes, ("cheapest", "dearest"), solutions[quotes[-1]], strict=False):
    ax.plot(prices[model.sample(150, seed=0)].T, color="royalblue", alpha=0.2)
    ax.set(title=f"Paths of the {name} model", xlabel="date", xticks=range(dates), ylim=(58, 142))
low, high = np.transpose(list(bounds.values()))
axes[2].bar([str(len(quoted)) for quoted in quotes], high - low, 0.4, low, color="royalblue")
axes[2].axhline(true_price, color="firebrick", label="the market's model")
axes[2].set(title="Prices without arbitrage", xlabel="dates with calls", ylim=(0, 1.2 * high.max()))
axes[2].legend()
figure.savefig("price_bounds.png", dpi=90)
