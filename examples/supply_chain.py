"""Run a supply chain through a strike, with a new plan each day for the next ten.

Two plants make bread and cakes, which go through two depots to four shops. An order that cannot be
filled on its day joins a backlog. Only the first day of each plan is carried out, and its prices
start the next plan. HiGHS checks every plan, on the usual model with stocks and backlogs.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import gmot
from gmot_flow import DynamicFlow, Network

DAYS, HORIZON, GAP = 32, 10, 1e-3
STRIKE = range(8, 14)  # no lorry leaves the north plant, which is known only once it begins
LATE = np.array([[4.0], [1.0]])  # per unit and day: bread is the more urgent
SHORT = 60.0  # per unit that is still lacking when a plan ends
HOLDING = 0.2  # per unit and day

nodes = ["north", "south", "hill", "dale", "A", "B", "C", "D"]
plants, shops = slice(0, 2), slice(4, 8)
tail, head = np.array([0, 0, 1, 1, 2, 2, 2, 3, 3, 3]), np.array([2, 3, 2, 3, 4, 5, 6, 5, 6, 7])
transit = np.array([1, 2, 2, 1, 1, 1, 2, 2, 1, 1])
lorries = np.array([20, 12, 12, 20, 12, 12, 8, 8, 12, 12.0])

orders = np.zeros((2, DAYS + HORIZON, len(nodes)))
orders[..., shops] = np.random.default_rng(0).poisson([[[4]], [[3]]], (2, DAYS + HORIZON, 4))
output = np.array([[12, 9], [9, 7]])  # the most that each plant makes of each product in a day


def by_highs(capacity, supply, demand):
    """The optimum. Per product: shipments, stocks, supply used, sales, backlogs and shortages."""
    times, count = HORIZON + 1, len(nodes)
    at, cells = np.eye(count), sp.eye(times * count)
    ships = sp.hstack(
        [
            sp.kron(sp.eye(times, HORIZON, -days), at[:, [to]])
            - sp.kron(sp.eye(times, HORIZON), at[:, [start]])
            for start, to, days in zip(tail, head, transit, strict=True)
        ]
    )
    carried = sp.kron(sp.eye(times, HORIZON, -1) - sp.eye(times, HORIZON), at)
    goods = [ships, carried, cells, -cells, None, None]  # what comes to a node also leaves it
    books = [None, None, None, cells, -carried, cells]  # an order is filled, carried or dropped
    balance = sp.block_diag([sp.block_array([goods, books])] * 2)
    in_time = np.where(np.arange(HORIZON) + transit[:, None] <= HORIZON, np.inf, 0)
    sizes = [carried.shape[1], times * count, times * count, carried.shape[1], times * count]
    costs, most, wanted = [], [], []
    for late, made, asked in zip(LATE[:, 0], supply, demand, strict=True):
        costs += [transit.repeat(HORIZON), np.repeat([HOLDING, 0, 0, late, SHORT], sizes)]
        most += [in_time, np.full(sizes[0], np.inf), made, np.full(sum(sizes[2:]), np.inf)]
        wanted += [0 * asked, asked]
    cost, most, wanted = (np.concatenate(parts, axis=None) for parts in (costs, most, wanted))
    shared = sp.hstack([sp.eye(capacity.size, len(cost) // 2)] * 2)
    return linprog(cost, shared, capacity.T.ravel(), balance, wanted, np.c_[0 * cost, most]).fun


coming = np.zeros_like(orders)  # what is at each node, or will arrive there, on each day
coming[:, 0, shops] = 10
backlog, start, history = np.zeros((2, len(nodes))), None, []
for today in range(DAYS):
    window = slice(today, today + HORIZON + 1)
    capacity = np.tile(lorries, (HORIZON, 1))
    if today in STRIKE:
        capacity[: STRIKE.stop - today, tail == 0] = 0
    supply, demand = coming[:, window].copy(), orders[:, window].copy()
    supply[..., plants] += output[:, None]
    demand[:, 0] += backlog

    problem = DynamicFlow(
        Network(tail, head, transit=transit, capacity=capacity),
        horizon=HORIZON,
        commodities=["bread", "cakes"],
        supply=supply,
        demand=demand,
        wait_cost=HOLDING,
        late_cost=LATE,
        shortage_cost=SHORT,
        unserved_cost=0,  # a plant need not make all that it can
    )
    plan = gmot.solve(problem, gap=GAP, init=start)
    optimum = by_highs(capacity, supply, demand)
    assert plan.lower_bound - 1e-6 <= optimum <= plan.cost + 1e-6 <= optimum / (1 - GAP) + 1e-5

    sold = np.minimum(supply[:, 0], demand[:, 0])
    stock, backlog = supply[:, 0] - sold, demand[:, 0] - sold
    for k, product in enumerate(problem.commodities):
        sent = plan.flow(product)[0]
        np.subtract.at(stock[k], tail, sent)
        np.add.at(coming[k], (today + transit, head), sent)
    stock[:, plants] = 0  # what a plant did not send, it did not make
    coming[:, today + 1] += stock.clip(0)
    start = plan.shifted(1)
    history.append([sold.sum(axis=1), backlog.sum(axis=1)])

sales, backlogs = np.moveaxis(history, 0, -1)
print(f"All {DAYS} plans are within {GAP:.1%} of the optimum that HiGHS finds")
print("The backlog peaks at {:.0f} loaves and {:.0f} cakes".format(*backlogs.max(axis=1)))

figure, panels = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for k, panel in enumerate(panels):
    panel.axvspan(STRIKE.start - 0.5, STRIKE.stop - 0.5, color="0.92", label="strike")
    panel.bar(range(DAYS), backlogs[k], color="darkorange", label="backlog")
    panel.plot(orders[k, :DAYS].sum(axis=1), "k.", label="orders")
    panel.plot(sales[k], color="royalblue", drawstyle="steps-mid", label="sales")
    panel.set(title=f"{problem.commodities[k].title()}: {LATE[k, 0]:g} per day late", xlabel="day")
panels[0].set_ylabel("units, at all shops")
panels[0].legend()
figure.savefig("supply_chain.png", dpi=90)
