"""A DMRG block: half of a strip, in a basis of a few states. The first of them is always the empty set."""

from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.models.mps.operator import Operator


class Block(NamedTuple):
    """A half's operator, with what is needed to read observables off a vector in its basis."""

    operator: Array  # [bond, new, old]
    # Rows that take a state to: the probability of an empty row, the moment of each site, that of all pairs.
    none_active: Array
    sites: Array  # [each state but the background, site, state of the half]
    pairs: Array
    all_active: Array  # the state in which every site is active
    duality: Array  # the form that takes a right eigenvector to the left one, if the rule is self-dual
    counted: Array  # 1 for each state but the background that N counts

    @classmethod
    def end(cls, rule: Operator) -> "Block":
        return cls(
            rule.left_end.reshape(-1, 1, 1),
            np.ones(1),
            np.empty((rule.states - 1, 0, 1)),
            np.zeros(1),
            np.ones(1),
            np.ones((1, 1)),
            rule.counted[1:],
        )

    @property
    def size(self) -> int:
        return len(self.pairs)

    @property
    def N(self) -> Array:
        """The row that takes a state to the mean number of counted sites in this half."""
        return self.counted @ self.sites.sum(axis=1)

    def with_site(self, rule: Operator) -> "Block":
        """Add a site to the block. Its states are then [state, the new site's moment]."""
        size = rule.states * self.size
        without = np.eye(rule.states)[0]
        occupied = (1 - without) / rule.scale
        active = rule.counted / rule.scale
        one_active = without + rule.scale * np.eye(rule.states)[rule.counted.argmax()]
        signs = np.where(without, 1, rule.dual_sign)
        new_site = np.eye(rule.states - 1, size, 1) / rule.scale  # beside the empty set of the others
        return Block(
            np.tensordot(self.operator, rule.site, (0, 0)).transpose(2, 0, 3, 1, 4).reshape(-1, size, size),
            _joined(self.none_active, without - occupied),
            np.concatenate([_joined(self.sites, without), new_site[:, None]], axis=1),
            _joined(self.pairs, without) + _joined(self.N, active),
            _joined(self.all_active, one_active),
            np.kron(self.duality, np.diag(signs)).astype(float),
            self.counted,
        )

    def projected(self, basis: "Basis") -> "Block":
        states, dual = basis
        rows = (self.none_active @ states, self.sites @ states, self.pairs @ states)
        return Block(
            dual.T @ self.operator @ states,
            *rows,
            self.all_active @ dual,
            states.T @ self.duality @ states,
            self.counted,
        )


def _joined(of_block: Array, of_site: Array) -> Array:
    return (of_block[..., None] * of_site).reshape(*of_block.shape[:-1], len(of_site) * of_block.shape[-1])


class Basis(NamedTuple):
    """An oblique projection: dual.T @ states is the identity."""

    states: Array
    dual: Array

    @classmethod
    def whole(cls, size: int) -> "Basis":
        return cls(np.eye(size), np.eye(size))

    @property
    def swapped(self) -> "Basis":
        return Basis(self.dual, self.states)
