"""The dual simplex method with generalised upper bounds (Dantzig and Van Slyke) and long steps.

Only the rows that bind are in the basis, so it stays small however many pairs there are, and one step can
reroute many of them. No bound rests on it: `basis.reprice` proves one from whatever duals it leaves.
"""

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.jit import inner, int64, kernel
from bmtd.solver.relaxations.propagation.box import (
    ACTIVE,
    PAIRS,
    PARTS,
    ROWS,
    add_multiple,
    dot,
    route_column,
)
from bmtd.solver.relaxations.simplex.basis import (
    Workspace,
    add_entries,
    combine,
    find_shortfalls,
    move,
    passes,
    through_basis,
)
from bmtd.solver.relaxations.simplex.lp import BASIS, Lp

FEASIBLE = 1e-8  # a row or a bound that is missed by less counts as met
PIVOT = 1e-9  # the smallest, relative to the largest multiplier of the step
SOLVED, CUT_OFF, UNFINISHED, BROKEN = range(4)  # after the last, the duals count but the basis is lost
TRIES = 4  # edges to measure for one pivot
NONE = 2**62  # no entering column


@inner
def _border(lp: Lp, workspace: Workspace, row: int) -> float:
    """Write the slot that a row's slack would add to the inverse. Return its squared length."""
    count, entries, nonzero, found = lp.size[ACTIVE], workspace.vectors[0], workspace.columns, 0
    for s in range(count):
        entries[s] = 0.0
    for entry in range(lp.row_start[row], lp.row_start[row + 1]):
        j = lp.column[entry]
        if lp.slot[j] >= 0:
            entries[lp.slot[j]] += lp.value[entry]
        elif j >= lp.scalars:
            p, r = divmod(j - lp.scalars, len(lp.ends))
            if r == lp.key[p] and lp.basics[p]:
                for c in range(lp.start[lp.place[p]], lp.start[lp.place[p] + 1]):
                    if lp.slot[j - r + lp.live[c]] >= 0:
                        entries[lp.slot[j - r + lp.live[c]]] -= lp.value[entry]
    for part in range(lp.size[PARTS]):
        hub, b = lp.part[part, 1], lp.part[part, 2]
        for s in range(count if lp.part[part, 0] == row else 0):
            if lp.basic[s] >= lp.scalars:
                p, r = divmod(lp.basic[s] - lp.scalars, len(lp.ends))
                change = passes(lp, r, hub) - passes(lp, lp.key[p], hub)
                entries[s] += change * lp.factor[part] * lp.demand[p, b]
    for s in range(count):
        nonzero[found] = s
        found += entries[s] != 0
    length = 1.0
    for position in range(count):
        inverse, value = lp.inverse[position], 0.0
        if 8 * found > count:
            value = dot(inverse, entries, count)
        else:
            for i in range(found):
                value += inverse[nonzero[i]] * entries[nonzero[i]]
        inverse[count], length = value, length + value * value
    return length


@inner
def _miss(lp: Lp, j: int) -> float:
    """Return how far a basic column or a key is outside its bounds. A route's share of 1 needs no bound."""
    if j >= lp.scalars and lp.upper[j] > 0:
        return float(-lp.x[j])
    return float(max(lp.lower[j] - lp.x[j], lp.x[j] - lp.upper[j]))


@inner
def _leaving(lp: Lp, workspace: Workspace) -> int:
    """Return the slot to free, or −1 if the solution is feasible. A broken row brings its slack in as one.

    This is the dual steepest edge rule, with each edge measured anew only when it seems the best.
    """
    count, misses, whose, found = lp.size[ACTIVE], workspace.steps, workspace.candidates, 0
    for s in range(count):
        j = lp.basic[s]
        miss = _miss(lp, j)
        if j >= lp.scalars:
            p = (j - lp.scalars) // len(lp.ends)
            miss = max(miss, _miss(lp, route_column(lp, p, lp.key[p])))
        misses[found], whose[found] = miss * miss, s
        found += miss > FEASIBLE
    for row in range(lp.size[ROWS] if count < BASIS - 1 else 0):
        misses[found], whose[found] = workspace.shortfall[row] ** 2, BASIS + row
        found += (workspace.shortfall[row] > FEASIBLE) & (lp.position[row] < 0)
    if found == 0:
        return -1
    chosen = -1
    for _ in range(TRIES):
        best, merit = 0, 0.0
        for i in range(found):
            if misses[i] > merit * workspace.edge[whose[i]]:
                best, merit = i, misses[i] / workspace.edge[whose[i]]
        if whose[best] == chosen:
            break
        chosen, guess, length = whose[best], workspace.edge[whose[best]], 1e-9
        if chosen >= BASIS:
            length = _border(lp, workspace, chosen - BASIS)
        for position in range(count if chosen < BASIS else 0):
            length += lp.inverse[position, chosen] ** 2
        workspace.edge[chosen] = length
        if length < 2 * guess:
            break
    if chosen >= BASIS:
        for s in range(count):
            lp.inverse[count, s] = 0.0
        lp.inverse[count, count], lp.size[ACTIVE] = -1.0, count + 1
        lp.active[count], lp.basic[count], lp.position[chosen - BASIS] = chosen - BASIS, -1, count
        workspace.edge[count] = workspace.edge[chosen]
        return count
    j = lp.basic[chosen]
    if j >= lp.scalars:
        p, r = divmod(j - lp.scalars, len(lp.ends))
        key = j - r + lp.key[p]
        if _miss(lp, key) > _miss(lp, j):  # the key and the basic route change places
            for s in range(count):
                if s != chosen and j - r <= lp.basic[s] < j - r + len(lp.ends):
                    for position in range(count):
                        lp.inverse[position, chosen] += lp.inverse[position, s]
            for position in range(count):
                lp.inverse[position, chosen] *= -1
            lp.basic[chosen], lp.slot[key], lp.slot[j], lp.key[p] = key, chosen, -1, r
    return chosen


@inner
def _sift(steps: Floats, columns: Ints, i: int, count: int) -> None:
    step, column = steps[i], columns[i]
    while 2 * i + 1 < count:
        child = 2 * i + 1 + int64(2 * i + 2 < count and steps[2 * i + 2] < steps[2 * i + 1])
        if steps[child] >= step:
            break
        steps[i], columns[i], i = steps[child], columns[child], child
    steps[i], columns[i] = step, column


@inner
def _ratio_test(
    lp: Lp, workspace: Workspace, slope: float, wanted: float, noise: float
) -> tuple[int, float, float]:
    """Move the duals as far as the bound rises, or until it has by `wanted`, rerouting pairs on the way.

    Return the entering column (−1 − position for a row's slack, or NONE), the step and the rise.
    """
    ray, alpha, steps, columns = workspace.vectors[1], workspace.alpha, workspace.steps, workspace.columns
    largest = 0.0
    for position in range(lp.size[ACTIVE]):
        largest = max(largest, abs(ray[position]))
    small, limit, step, entering, count = PIVOT * largest, np.inf, np.inf, NONE, int64(0)
    for position in range(lp.size[ACTIVE]):
        if ray[position] < -small and lp.dual[lp.active[position]] + noise < -limit * ray[position]:
            room_left = lp.dual[lp.active[position]]
            limit, step = -(room_left + noise) / ray[position], -room_left / ray[position]
            entering = -1 - position
    for f in range(lp.size[PAIRS]):
        p = lp.pairs[f]
        base = route_column(lp, p, int64(0))
        key = base + lp.key[p]
        for c in range(lp.start[f], lp.start[f + 1]):
            j = base + lp.live[c]
            rate = alpha[j] - alpha[key]
            if rate > small and lp.upper[j] > 0 and lp.slot[j] < 0:
                d = max(lp.reduced[j] - lp.reduced[key], 0.0)
                if d + noise < limit * rate and lp.basics[p]:
                    limit, step, entering = (d + noise) / rate, d / rate, j
                elif d + noise < limit * rate:
                    steps[count], columns[count] = (d + noise) / rate, j
                    count += 1
    for j in range(lp.scalars):
        if alpha[j] != 0 and lp.slot[j] < 0 and lp.lower[j] < lp.upper[j]:
            sign = 1.0 if lp.x[j] < 0.5 * (lp.lower[j] + lp.upper[j]) else -1.0
            if sign * alpha[j] > small:
                steps[count], columns[count] = (max(sign * lp.reduced[j], 0.0) + noise) / abs(alpha[j]), j
                count += 1
    for i in range(count // 2 - 1, -1, -1):
        _sift(steps, columns, i, count)

    reached = rise = 0.0
    while count and steps[0] < limit:
        j, key = columns[0], -1
        rate, d, span = abs(alpha[j]), lp.reduced[j] * np.sign(alpha[j]), lp.upper[j] - lp.lower[j]
        if j >= lp.scalars:
            p = (j - lp.scalars) // len(lp.ends)
            key = route_column(lp, p, lp.key[p])
            rate, d = alpha[j] - alpha[key], lp.reduced[j] - lp.reduced[key]
        d = max(d, 0.0)
        if rate > small and (d + noise) / rate > steps[0]:  # its pair has been rerouted since
            steps[0] = (d + noise) / rate
            _sift(steps, columns, int64(0), count)
            continue
        if rate > small:
            if slope - rate * span <= FEASIBLE or rise + slope * (d / rate - reached) > wanted:
                step, entering = d / rate, j
                break
            rise, reached, slope = rise + slope * (d / rate - reached), d / rate, slope - rate * span
            move(lp, j, span * np.sign(alpha[j]) if key < 0 else 1.0)
            if key >= 0:
                lp.key[(j - lp.scalars) // len(lp.ends)] += j - key
        count -= 1
        steps[0], columns[0] = steps[count], columns[count]
        _sift(steps, columns, int64(0), count)
    if entering == NONE:
        step = reached + 2 * max(wanted - rise, 0.0) / slope
    return entering, step, rise + slope * (step - reached)


@inner
def _pivot(lp: Lp, workspace: Workspace, s: int, entering: int) -> bool:
    """Put a column, or a row's slack, in a slot. Return False if the inverse has become inaccurate."""
    count, given, ray, w = lp.size[ACTIVE], workspace.vectors[0], workspace.vectors[1], workspace.vectors[2]
    if entering >= 0:
        for row in range(lp.size[ROWS]):
            workspace.by_row[row] = 0.0
        add_entries(lp, entering, 1.0, workspace.by_row)
    if entering >= lp.scalars:
        p, r = divmod(entering - lp.scalars, len(lp.ends))
        add_entries(lp, entering - r + lp.key[p], -1.0, workspace.by_row)
        for part in range(lp.size[PARTS]):
            change = passes(lp, r, lp.part[part, 1]) - passes(lp, lp.key[p], lp.part[part, 1])
            workspace.by_row[lp.part[part, 0]] += change * lp.factor[part] * lp.demand[p, lp.part[part, 2]]
    for position in range(count):
        given[position] = (
            workspace.by_row[lp.active[position]] if entering >= 0 else -(position == -1 - entering)
        )
    through_basis(lp, given, w)
    pivot = w[s]
    if not abs(pivot) > 1e-12:
        return False
    w[s] -= 1.0
    for position in range(count):
        if ray[position] != 0:
            add_multiple(lp.inverse[position], w, -lp.inverse[position, s] / pivot, count)
        else:
            lp.inverse[position, s] = 0.0
    if entering >= 0:
        lp.basic[s], lp.slot[entering] = entering, s
        if entering >= lp.scalars:
            lp.basics[(entering - lp.scalars) // len(lp.ends)] += 1
        return True
    gone, last = -1 - entering, count - 1
    released = lp.active[gone]
    for t in range(count):
        lp.inverse[gone, t] = lp.inverse[last, t]
    for position in range(last):
        lp.inverse[position, s] = lp.inverse[position, last]
    lp.active[gone], lp.position[lp.active[last]] = lp.active[last], gone
    if s != last:
        lp.basic[s], lp.slot[lp.basic[last]] = lp.basic[last], s
    lp.position[released], lp.dual[released], lp.size[ACTIVE] = -1, 0.0, last
    return True


@kernel
def solve(lp: Lp, workspace: Workspace, wanted: float, noise: float, pivots: int) -> int:
    """Go on from `reprice` until the program is solved, or its bound has risen by `wanted`."""
    residual, ray, change = workspace.vectors[0], workspace.vectors[1], workspace.vectors[2]
    for i in range(BASIS + lp.size[ROWS]):
        workspace.edge[i] = 1.0
    for turn in range(pivots + 1):
        for attempt in range(4):
            worst = 0.0
            find_shortfalls(lp, workspace.shortfall)
            for position in range(lp.size[ACTIVE]):
                residual[position] = workspace.shortfall[lp.active[position]]
                worst = max(worst, abs(residual[position]))
            if worst < 0.1 * FEASIBLE:
                break
            if attempt == 3:
                return BROKEN
            through_basis(lp, residual, change)
            for s in range(lp.size[ACTIVE]):
                if abs(change[s]) > 1e-14:
                    move(lp, lp.basic[s], change[s])
        if turn == pivots:
            break
        s = _leaving(lp, workspace)
        if s < 0:
            return SOLVED
        workspace.pivots[0] += 1
        j, p = lp.basic[s], -1
        if j < 0:
            miss = workspace.shortfall[lp.active[s]]
        else:
            miss = (lp.lower[j] if lp.x[j] < lp.lower[j] else lp.upper[j]) - lp.x[j]
            move(lp, j, miss)
            if j >= lp.scalars:
                p = (j - lp.scalars) // len(lp.ends)
                lp.basics[p] -= 1
        for position in range(lp.size[ACTIVE]):
            entry = lp.inverse[position, s]
            ray[position] = -np.sign(miss) * entry if abs(entry) > 1e-13 else 0.0
        combine(lp, workspace, ray, workspace.alpha)
        if j >= 0:
            lp.slot[j] = -1
        entering, step, rise = _ratio_test(lp, workspace, abs(miss), wanted, noise)
        for position in range(lp.size[ACTIVE]):
            row = lp.active[position]
            lp.dual[row] = max(lp.dual[row] + step * ray[position], 0.0)
        wanted -= rise
        if entering == NONE or not _pivot(lp, workspace, s, entering):
            if j < 0:
                lp.basic[s] = 0
            return BROKEN
        if wanted <= 0:
            return CUT_OFF
        for i in range(lp.scalars):
            lp.reduced[i] -= step * workspace.alpha[i]
        for f in range(lp.size[PAIRS]):
            base = route_column(lp, lp.pairs[f], int64(0))
            for c in range(lp.start[f], lp.start[f + 1]):
                lp.reduced[base + lp.live[c]] -= step * workspace.alpha[base + lp.live[c]]
        if p >= 0 and lp.basics[p] == 0 and lp.upper[route_column(lp, p, lp.key[p])] == 0:
            return UNFINISHED  # `reprice` finds the pair a key that is allowed
    return UNFINISHED
