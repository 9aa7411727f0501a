"""One constraint in NumPy: its residuals, and the cut that mends it.

A residual is a limit's excess as a share of what the decisions contribute to that entry, at those values.
Declared ranges play no part in that size, so a loose one hides nothing.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array, row_most
from cvxsched.declaration.parts import Decision
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.dependence import dependence
from cvxsched.expressions.evaluate import as_function, with_leeway
from cvxsched.settings import SETTINGS

_SLIGHT, _ROUNDING = 1 - 1e-4, 1e-7

Point = dict[Any, Array]  # decisions by name, and whatever else the constraints read; one row a slot


class _Readers:
    """For each entry of a decision in a slot, the entries of a limit that read it."""

    def __init__(self, reads: sp.csc_array, shape: tuple[int, ...]) -> None:
        read = np.diff(reads.indptr) > 0
        self.read, self._entries, self._starts = read.reshape(shape), reads.indices, reads.indptr[:-1][read]

    def least(self, shares: Array, unread: float = 1.0) -> Array:
        found = shares.reshape(len(shares), -1).take(self._entries, axis=1)
        if len(self._starts) < len(self._entries):
            found = np.minimum.reduceat(found, self._starts, axis=1)
        if len(self._starts) == self.read.size:
            return found.reshape(len(shares), *self.read.shape)
        least = np.full((len(shares), *self.read.shape), unread)
        least.reshape(len(shares), -1)[:, self.read.ravel()] = found
        return least


def _largest_shares(excess_at: Callable[[Array], Array], least: Array, may_dip: Array) -> Array:
    """The most, up to 1, at which a convex excess is not positive. `least` is one, unless it `may_dip`."""
    low, high = np.log(np.maximum(least, 1e-300)), np.zeros(least.shape)
    rounding = least > 1 - 1e-6  # those need few steps, however many other rows take
    for step in range(4 if rounding.all() else 60):
        middle = np.where(rounding & (step >= 4), low, (low + high) / 2)
        excess = excess_at(np.exp(middle))
        go_up = excess <= 0
        if may_dip.any():
            go_up |= may_dip & (excess_at(np.exp(middle + 1e-6 * may_dip)) <= excess)
        low, high = np.where(go_up, middle, low), np.where(go_up, high, middle)
    return np.where(low > np.log(1e-300), np.exp(low), 0.0)


def _scaled_leaf(expression: Any) -> int:
    """The id of the leaf of which each entry of an expression is a multiple of one entry, or -1."""
    kind = atoms.kind_of(expression)
    if kind is Kind.LEAF:
        return getattr(expression, "id", -1)
    varying = [arg for arg in expression.args if arg.variables()]
    scales = kind is Kind.PRODUCT or (kind is Kind.QUOTIENT and not expression.args[1].variables())
    copies = kind in (Kind.NEGATION, Kind.SELECTION) and len(expression.args) == 1
    return _scaled_leaf(varying[0]) if len(varying) == 1 and (scales or copies) else -1


class Limit:
    """One constraint, `use <= allowed` or `use == allowed`."""

    def __init__(
        self, name: str, constraint: Any, keys: Mapping[int, Any], decisions: Mapping[str, Decision]
    ) -> None:
        self.name, self.shape, self.equality = name, constraint.shape, atoms.is_equality(constraint)
        self._constraint, self._keys, self._declared = constraint, keys, decisions
        use, allowed = constraint.args
        self.use, self.allowed = as_function(use, keys), as_function(allowed, keys)
        self._variables = {keys[v.id]: v for v in constraint.variables() if keys.get(v.id) in decisions}
        self.users, others = (
            {keys[v.id] for v in side.variables() if keys.get(v.id) in decisions} for side in constraint.args
        )
        self.decisions = self.users | others
        # Where each entry limits one entry of one decision, the cut is known without a search.
        self._capped: str | None = None
        self._bare = not use.args
        scaled = keys.get(_scaled_leaf(use), "") if use.shape == self.shape and not self.equality else ""
        if scaled in decisions and scaled not in others and not decisions[scaled].binary:
            self._capped = scaled
        # A limit is enforced once the decisions that it depends on are final.
        order = list(decisions)
        own = max(map(order.index, self.users), default=0)
        self.turn = (max([own, *map(order.index, others)]), -own, scaled not in decisions)
        # What a cut shrinks: first what uses the allowance, and binary choices last.
        smooth = {name for name in self.decisions if not decisions[name].binary}
        stages = [frozenset(names) for names in (self.users & smooth, smooth, self.decisions) if names]
        self._stages = [
            (names, use.is_affine() and (allowed.is_affine() or not names & others))
            for names in dict.fromkeys(stages)
        ]

    @cached_property
    def _leeways(self) -> list[Any]:
        # A limit on levels alone reads no decision, but those levels carry the rounding of earlier ones.
        inexact = self._declared if self.decisions else set(self._keys.values())
        return [with_leeway(side, self._keys, inexact, SETTINGS.residual) for side in self._constraint.args]

    @cached_property
    def _readers(self) -> dict[str, _Readers]:
        found, entries = {}, int(np.prod(self.shape[1:]))
        for name, variable in self._variables.items():
            width = variable.size // variable.shape[0]
            first_slot = {variable.id: sp.eye_array(variable.size, width, format="csr")}
            reads = sp.csc_array(dependence(self._constraint.expr, first_slot, width)[:entries])
            found[name] = _Readers(reads, variable.shape[1:])
        return found

    def _excess(self, values: Point) -> Array:
        return np.subtract(self.use(values), self.allowed(values))

    def residual(self, values: Point) -> Array:
        """Of each entry, from 0 to 1."""
        use = self.use(values)
        excess = use - self.allowed(values)
        excess = np.abs(excess) if self.equality else excess
        if np.count_nonzero((excess <= 1e-15 * np.abs(use)) & np.isfinite(use)) == excess.size:
            return np.zeros(self.shape)
        size = sum(leeway(values)[1] for leeway in self._leeways) / SETTINGS.residual
        share = np.where(excess <= 0, 0.0, excess / np.maximum(size, excess))
        return np.broadcast_to(np.nan_to_num(share, nan=1.0), self.shape)

    def largest_use(self, values: Point) -> float:
        with np.errstate(all="ignore"):
            used = np.abs(self.use(values) if self.users else self.allowed(values))
        return float(np.max(used, where=np.isfinite(used), initial=0.0))

    def claim(self, values: Point, entry: tuple[int, ...]) -> str:
        use, allowed = (np.broadcast_to(side(values), self.shape)[entry] for side in (self.use, self.allowed))
        return f"{use:.9g} {'==' if self.equality else '<='} {allowed:.9g}"

    def least_over_readers(self, name: str, shares: Array) -> Array:
        """For each entry of a decision, the least of `shares` over the entries that read it, or 1."""
        return self._readers[name].least(shares)

    def cut(self, values: Point) -> Array | None:
        """Shrink the entries that a broken entry reads toward their resting values, until it holds.

        Returns each row's largest excess, or None if nothing was cut. What no shrinking mends stays as it is.
        """
        use, allowed = self.use(values), self.allowed(values)
        excess = use - allowed
        if not (np.count_nonzero(excess > 0) or (self.equality and np.count_nonzero(excess < 0))):
            return None
        if self._capped is not None and self._cap(values, self._capped, allowed):
            return row_most(np.maximum(excess, 0.0))
        sign = np.where(excess < 0, -1.0, 1.0) if self.equality else 1.0
        mended = np.zeros(self.shape, dtype=bool) if self._capped is None else use > self.use(values)
        for stage, (names, affine) in enumerate(self._stages):
            binary = any(self._declared[name].binary for name in names)
            broken = self.residual(values) > SETTINGS.residual if stage or binary else sign * excess > 0
            if not broken.any():
                break
            mended = mended | self._shrink(values, names, broken, sign, affine)
        return row_most(np.where(mended, np.abs(excess), 0.0)) if mended.any() else None

    def _cap(self, values: Point, name: str, allowed: Array) -> bool:
        """Lower a decision to what is allowed, as far as its range goes. True if that mends every entry."""
        most, least, rising = allowed, self._declared[name].least, True
        if not self._bare:
            slopes = self.use(values | {name: np.ones(values[name].shape)})
            most = self._readers[name].least(np.where(slopes > 0, allowed / slopes, np.inf), np.inf)
            rising = bool((slopes > 0).all())
        values[name] = np.minimum(values[name], np.maximum(most, least))
        return rising and not np.count_nonzero(most < least)

    def _shrink(self, values: Point, names: Collection[str], broken: Array, sign: Any, affine: bool) -> Array:
        def shrunk(shares: Array) -> Point:
            moved = {}
            for name in names:
                decision, share = self._declared[name], self.least_over_readers(name, shares)
                share = np.floor(share) if decision.binary else share
                resting = decision.resting_value
                moved[name] = np.where(share < 1, resting + share * (values[name] - resting), values[name])
            return moved

        def excess_at(shares: Array) -> Array:
            return sign * self._excess(values | shrunk(shares))

        # The excess is convex, so going a share of the way to rest removes at least that share of it.
        excess = sign * self._excess(values)
        at_rest = {
            n: np.where(self._readers[n].read, self._declared[n].resting_value, values[n]) for n in names
        }
        spare = -sign * self._excess(values | at_rest)
        helped = broken & (spare >= 0) & (excess > 0)
        shares = np.where(helped, np.fmax(spare / (spare + excess), 0.0), 1.0)
        # A curved limit may hold on the way to rest and not at it, as one on the change of a decision does.
        on_the_way = broken & (spare < 0) & (not affine)
        if on_the_way.any():
            on_the_way = on_the_way & (self.residual(values) > SETTINGS.residual)
        if not (helped.any() or on_the_way.any()):
            return helped
        if not affine:  # a curved use falls faster than in proportion
            shares = _largest_shares(excess_at, np.where(on_the_way, 0.0, shares), on_the_way)
        if on_the_way.any():
            helped = helped | (on_the_way & (excess_at(shares) <= 0))
        if (helped & (shares < _SLIGHT)).any():  # in x - y <= 0, only a deep cut would mend a rounding error
            helped = helped & ((shares >= _SLIGHT) | (self.residual(values) > _ROUNDING))
        values |= shrunk(np.where(helped, shares, 1.0))
        return helped
