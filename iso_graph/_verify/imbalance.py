"""What it costs to mend (D-3). A node's imbalance is the h of its rows, less the flow that it sends on.

Any flow splits into paths. Dropping the paths that start or end in an imbalance leaves a dual that meets (D-3) exactly,
and moves h towards 0 by no more than the imbalances in all. Each unit of that lowers the bound by some row's residual.
So the imbalances times the largest residual are a fair charge, and usually a small enough one.

Beside an outlier, or beside a very heavy row, it is too much, and `Ledger._sharper` looks for a cheaper repair.
"""

import numpy as np

from iso_graph._base.arrays import Array, Flags, Floats, Indices, indices
from iso_graph._base.compiler.jit import inlined, kernel

_ULP = 2.0**-52
_NEGLIGIBLE = 1e-11  # a share of a cluster's loss


class Ledger:
    """Adds up each node's imbalance, and says what mending them all would cost.

    `node` and `h` are per row; `lower`, `upper` and `flow` are per flow.
    """

    def __init__(
        self, node: Indices, h: Floats, lower: Indices, upper: Indices, flow: Floats, node_group: Indices, groups: int
    ) -> None:
        self.node, self.h, self.lower, self.upper, self.flow = node, h, lower, upper, flow
        self.node_group, self.groups = node_group, groups
        # Per node: its imbalance as summed, the rounding error of that sum, and (in _ULP) a bound on that error's own.
        self.accounts = np.zeros((len(node_group), 3))
        self.total = np.zeros(groups)  # per group: a bound on the sum of its nodes' absolute imbalances
        _post(node, h, lower, upper, flow, self.accounts, node_group, self.total)

    def charge(self, residual: Floats, largest: Floats, room: Floats) -> Floats:
        """Return, per group, how much the lower bound must be lowered to pay for the imbalances.

        `largest` is each group's largest absolute residual, and `room` the charge that it can afford. A cheaper repair
        is sought only if the simple charge is more than that in some group.
        """
        with np.errstate(all="ignore"):
            charge = np.where(largest > 0, self.total * largest, 0.0)
            return charge if (charge <= room).all() else np.fmin(charge, self._sharper(residual, largest))

    def _sharper(self, residual: Floats, largest: Floats) -> Floats:
        """Return, per group, the cost of a repair that lets imbalances cancel. It is infinite if none was tried.

        Nodes are joined into clusters by the flows that are at least four times the group's whole imbalance.

        Within a cluster, imbalance can be moved anywhere, since no flow would turn negative. Most of it then cancels.
        The rest goes if the cluster's h of one sign shrink by the same share, at the cost of that share of its loss.
        With the large imbalances gone, smaller flows join clusters, and so on.
        """
        nodes, group = len(self.node_group), self.node_group
        imbalance, unsure = self.accounts[:, 0] + self.accounts[:, 1], _ULP * self.accounts[:, 2]
        paid, best, before = np.zeros(self.groups), np.full(self.groups, np.inf), np.full(self.groups, np.inf)
        while True:
            total = np.bincount(group, np.abs(imbalance) + unsure, self.groups)
            going = (total > 0) & (2 * total < before)  # halving keeps all the moves together under 4 times the first
            if not going.any():
                return best
            before = np.where(going, total, 0)
            cluster = indices(nodes)
            _join(self.lower, self.upper, self.flow >= 4 * total[group[self.lower]], cluster)
            of_rows, size = cluster[self.node], np.bincount(cluster, minlength=nodes)[cluster]
            net = np.abs(np.bincount(cluster, imbalance, nodes))
            net += np.bincount(cluster, unsure + _ULP * size * np.abs(imbalance), nodes)
            mass = np.minimum(*(np.bincount(of_rows, np.maximum(sign * self.h, 0), nodes) for sign in (1, -1)))
            shrunk = net / mass * np.bincount(of_rows, np.abs(self.h * residual), nodes)
            cost = np.fmin(np.where(net <= mass / 2, shrunk, np.inf), net * largest[group])
            best = np.where(going, np.fmin(best, paid + np.bincount(group, cost, self.groups)), best)
            settled = net <= _NEGLIGIBLE * mass
            paid = paid + np.bincount(group, np.where(settled, cost, 0), self.groups)
            imbalance, unsure = (np.where(settled[cluster], 0, part) for part in (imbalance, unsure))


@inlined
def _enter(accounts: Floats, node: int, amount: float) -> None:
    """Add `amount` to a node's account, and keep the rounding error of the addition beside it (Knuth's two-sum)."""
    old = accounts[node, 0]
    new = old + amount
    part = new - old
    accounts[node, 0] = new
    accounts[node, 1] += (old - (new - part)) + (amount - part)
    accounts[node, 2] += abs(accounts[node, 1])


@kernel
def _post(
    node: Indices,
    h: Floats,
    lower: Indices,
    upper: Indices,
    flow: Floats,
    accounts: Floats,
    group: Indices,
    total: Floats,
) -> None:
    """Enter every h and every flow in `accounts`, then add each node's absolute imbalance to its group's `total`.

    Both arrays come zeroed, and are as `Ledger` describes them. `group` is per node.
    """
    for row in range(len(node)):
        _enter(accounts, node[row], h[row])
    for k in range(len(flow)):
        _enter(accounts, lower[k], -flow[k])
        _enter(accounts, upper[k], flow[k])
    for k in range(len(group)):
        total[group[k]] += abs(accounts[k, 0] + accounts[k, 1]) + _ULP * accounts[k, 2]


@inlined
def _root(cluster: Array, node: int) -> int:
    while cluster[node] != node:
        cluster[node] = cluster[cluster[node]]
        node = cluster[node]
    return node


@kernel
def _join(lower: Indices, upper: Indices, wide: Flags, cluster: Indices) -> None:
    """Join the two ends of each flow that is flagged as `wide` into one cluster.

    `cluster` comes as range(nodes), and ends with the same node for all the nodes of a cluster.
    """
    for k in range(len(wide)):
        if wide[k]:
            cluster[_root(cluster, lower[k])] = _root(cluster, upper[k])
    for node in range(len(cluster)):
        cluster[node] = _root(cluster, node)
