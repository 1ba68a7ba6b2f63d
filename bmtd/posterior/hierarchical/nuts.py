"""The blocks as NumPyro models, sampled by NUTS.

Centred effects make a funnel where data are thin, and non-centred ones where they are rich. So every
effect is sampled as a standard score around its conditional posterior under a normal approximation of
the data. That is only a change of variables, with its Jacobian: the posterior is the exact one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS

from bmtd.core.arrays import Floats
from bmtd.posterior.hierarchical.blocks import Axis, Block
from bmtd.posterior.hierarchical.draws import Draws
from bmtd.posterior.observations import mean_by_cell, ratio
from bmtd.posterior.panels import two_way
from bmtd.posterior.settings import PosteriorSettings

Array = Any  # of JAX or NumPy
_CONSTANT_SD, _SLOPE_SD = 10.0, 1.0  # of the normal priors
_LEAST_SD = 1e-3  # keeps the posterior proper where a table never varies
_SHARE_TRIALS = 1000.0  # a share without counts is as exact as this many trials make it
_KEPT = 1000  # draws that are kept for prediction


def sample_block(block: Block, options: PosteriorSettings) -> Draws:
    """Run the chains on one block, and diagnose every parameter that a prediction uses."""
    likelihood = {"demand": _counts, "reliability": _shares}.get(block.name, _logs)
    model = likelihood(block, options.effect_scale)

    def chain(key: Array) -> tuple[dict[str, Array], Array]:
        kernel = NUTS(model, target_accept_prob=0.9, max_tree_depth=8)
        sampler = MCMC(kernel, num_warmup=options.warmup, num_samples=options.draws, progress_bar=False)
        sampler.run(key, extra_fields=("diverging",))
        kept = {name: value for name, value in sampler.get_samples().items() if not name.startswith("_")}
        return kept, sampler.get_extra_fields()["diverging"].sum()

    with jax.enable_x64(True):
        compiled = jax.jit(chain)
        keys = jax.random.split(jax.random.PRNGKey(options.fit_seed), options.chains)
        chains = [jax.device_get(compiled(key)) for key in keys]
    step = -(-options.chains * options.draws // _KEPT)
    values, r_hat, ess = {}, {}, {}
    for name in chains[0][0]:
        draws = np.stack([samples[name] for samples, _ in chains])
        values[name] = np.concatenate(draws)[::step]
        if draws.size:
            with np.errstate(all="ignore"):  # a chain that never moved has no variance
                r_hat[name] = float(np.nan_to_num(split_gelman_rubin(draws), nan=np.inf).max())
                size = np.nan_to_num(effective_sample_size(draws))
            # A negative estimate comes from draws that are better than independent.
            ess[name] = float(np.where(size < 0, draws.shape[0] * draws.shape[1], size).min())
    return Draws(values, r_hat, ess, int(sum(diverged for _, diverged in chains)))


def _spread(name: str, scale: float) -> Array:
    """A standard deviation with the paper's half-t prior."""
    drawn = numpyro.sample(f"_{name}", dist.FoldedDistribution(dist.StudentT(4.0, 0.0, scale)))
    return numpyro.deterministic(name, jnp.hypot(drawn, _LEAST_SD))


def _scores(name: str, count: int) -> Array:
    """Free variables; whoever transforms them adds their density."""
    return numpyro.sample(f"_{name}", dist.Normal().expand([count]).mask(False))


def _around(name: str, mean: Array, sd: Array, estimate: Array, precision: Array) -> Array:
    """Effects near `mean`, of which the data say `estimate`. The caller adds their prior."""
    variance = 1 / (1 / sd**2 + precision)
    numpyro.factor(f"{name}_jacobian", jnp.log(variance).sum() / 2)
    return mean + variance * precision * (estimate - mean) + jnp.sqrt(variance) * _scores(name, len(estimate))


def _regression(name: str, axis: Axis, scale: float, target: Array, weight: Array) -> Array:
    """An axis's coefficients, of which the data say `target` with these weights."""
    features = axis.features
    sds = [jnp.array([_CONSTANT_SD] + [_SLOPE_SD] * len(axis.slopes))]
    sds += [
        jnp.full(len(set(labels)), _spread(f"{group}_sd", scale)) for group, labels in axis.groups.items()
    ]
    sd = jnp.concatenate(sds)
    root = jnp.linalg.cholesky((features.T * weight) @ features + jnp.diag(1 / sd**2))
    centre = solve_triangular(root, features.T @ (weight * target), lower=True)
    coefficients = solve_triangular(root.T, centre + _scores(name, len(sd)), lower=False)
    numpyro.factor(f"{name}_prior", norm.logpdf(coefficients, 0, sd).sum() - jnp.log(jnp.diag(root)).sum())
    return coefficients


@dataclass(frozen=True)
class _Effects:
    """The levels, shifts and slopes of a block, around rough estimates that only steer the sampler."""

    block: Block
    scale: float
    level: Floats  # (cell,)
    shift: Floats  # (day,), with a weighted mean of 0
    share: Floats  # (day,), the weights of that mean

    @classmethod
    def around(cls, block: Block, scale: float, level: Floats, shift: Floats, weights: Floats) -> "_Effects":
        share = weights.sum(axis=1) / weights.sum()
        return cls(block, scale, level + share @ shift, shift - share @ shift, share)

    def sample(self, cell_precision: Array, day_precision: Array) -> tuple[Array, Array, Array]:
        """Return the levels and shifts, which include the covariates' means, and the slopes of the rest."""
        block, (by_cell, by_day, _) = self.block, self.block.split_covariates()
        slopes = jnp.zeros(0)
        if block.covariates:
            slopes = numpyro.sample("slopes", dist.Normal(0.0, _SLOPE_SD).expand([len(block.covariates)]))

        sd = _spread("cell_sd", self.scale) if len(self.level) > 1 else _LEAST_SD
        known, weight = block.cells.offset + by_cell @ slopes, cell_precision / (1 + cell_precision * sd**2)
        coefficients = _regression("cell_terms", block.cells, self.scale, self.level - known, weight)
        mean = known + block.cells.features @ coefficients
        level = _around("level", mean, sd, self.level, cell_precision)
        numpyro.factor("level_prior", norm.logpdf(level, mean, sd).sum())
        numpyro.deterministic("cell_slopes", coefficients[1 : 1 + len(block.cells.slopes)])

        sd = _spread("day_sd", self.scale)
        known, weight = by_day @ slopes, day_precision / (1 + day_precision * sd**2)
        coefficients = _regression("day_terms", block.days, self.scale, self.shift - known, weight)
        mean = known + block.days.features @ coefficients
        shift = _around("shift", mean, sd, self.shift, day_precision)
        shock = numpyro.deterministic("day_effect", shift - mean)
        if block.gaps is None:
            numpyro.factor("shift_prior", norm.logpdf(shock, 0, sd).sum())
        else:  # a stationary AR(1), stepped over the days that are missing
            carried = numpyro.sample("persistence", dist.Uniform(-0.99, 0.99)) ** block.gaps
            steps = norm.logpdf(shock[1:], carried * shock[:-1], sd * jnp.sqrt(1 - carried**2))
            numpyro.factor("shift_prior", norm.logpdf(shock[0], 0, sd) + steps.sum())

        # Both axes have a constant. The data see the shifts only less their mean, which is pinned.
        average = self.share @ shift
        precision = day_precision.sum()
        numpyro.factor("pin", norm.logpdf(average, 0, precision**-0.5))
        numpyro.deterministic("level", level + coefficients[0] - average)
        numpyro.deterministic("day_terms", coefficients[1:])
        return level, shift - average, slopes


def _counts(block: Block, scale: float) -> Callable[[], None]:
    """Section 4.1: negative-binomial demand with log mean eta."""
    seen, counts = np.isfinite(block.values), np.nan_to_num(block.values)
    usual = (counts.sum(axis=0) + 0.5) / np.maximum(seen.sum(axis=0), 1)
    factor = ratio(counts.sum(axis=1) + 0.5, seen @ usual, 1.0)
    expected = seen * np.outer(factor, usual)
    dispersion = max(((counts - expected) ** 2 - expected).sum() / (expected**2).sum(), 0.0)
    weights = expected / (1 + dispersion * expected)
    effects = _Effects.around(block, scale, np.log(usual), np.log(factor), weights)
    distinct, repeats = np.unique(counts[seen], return_counts=True)
    rest = block.split_covariates()[2]

    def model() -> None:
        phi = numpyro.sample("phi", dist.Gamma(1.5, 0.02))
        level, shift, slopes = effects.sample(weights.sum(axis=0), weights.sum(axis=1))
        mean = jnp.outer(jnp.exp(shift), jnp.exp(level))
        linear = counts.sum(axis=0) @ level + counts.sum(axis=1) @ shift
        if block.covariates:
            mean *= jnp.exp(rest @ slopes)
            linear += np.tensordot(counts, rest, 2) @ slopes
        shape = repeats @ (gammaln(distinct + phi) - gammaln(phi) + phi * jnp.log(phi))
        numpyro.factor("data", shape + linear - ((counts + phi * seen) * jnp.log(phi + mean)).sum())

    return model


def _logs(block: Block, scale: float) -> Callable[[], None]:
    """Sections 4.2 and 4.3: normal logs with mean eta, through their sufficient statistics."""
    seen = 1.0 * np.isfinite(block.values)
    effects = _Effects.around(block, scale, *two_way(block.values, seen), seen)
    residual = np.nan_to_num(block.values - effects.level - effects.shift[:, None])
    rest = block.split_covariates()[2] * seen[..., None]
    by_cell, by_day = seen.sum(axis=0), seen.sum(axis=1)
    gram, moment = np.tensordot(rest, rest, ([0, 1], [0, 1])), np.tensordot(residual, rest, 2)

    def model() -> None:
        # With one cell, the day's shift is all the variation there is.
        sd = _spread("noise_sd", scale) if len(by_cell) > 1 else _LEAST_SD
        level, shift, slopes = effects.sample(by_cell / sd**2, by_day / sd**2)
        a, b = level - effects.level, shift - effects.shift
        squares = (
            (residual**2).sum()
            + a @ (by_cell * a + 2 * (rest.sum(axis=0) @ slopes - residual.sum(axis=0)))
            + b @ (by_day * b + 2 * (rest.sum(axis=1) @ slopes - residual.sum(axis=1) + seen @ a))
            + slopes @ (gram @ slopes - 2 * moment)
        )
        numpyro.factor("data", -seen.sum() * jnp.log(sd) - squares / (2 * sd**2))

    return model


def _shares(block: Block, scale: float) -> Callable[[], None]:
    """Section 4.4: a logit-normal reliability with mean eta, seen through binomial counts."""
    assert block.trials is not None
    days, hubs = np.nonzero(seen := np.isfinite(block.values))
    counted = np.isfinite(block.trials[seen])
    trials = np.where(counted, block.trials[seen], _SHARE_TRIALS)
    # A share of exactly 0 or 1 has no logit.
    successes = trials * np.where(counted, block.values[seen], np.clip(block.values[seen], 0.002, 0.998))
    logit = np.log((successes + 0.5) / (trials - successes + 0.5))
    noise = 1 / (successes + 0.5) + 1 / (trials - successes + 0.5)
    table, weights = np.full(seen.shape, np.nan), np.zeros(seen.shape)
    table[seen] = logit
    weights[seen] = 1 / (noise + np.nanmean((table - mean_by_cell(table)) ** 2))
    effects = _Effects.around(block, scale, *two_way(table, weights), weights)

    def model() -> None:
        sd = _spread("noise_sd", scale)
        precision = jnp.zeros(seen.shape).at[days, hubs].set(1 / (noise + sd**2))
        level, shift, _ = effects.sample(precision.sum(axis=0), precision.sum(axis=1))
        mean = level[hubs] + shift[days]
        true = _around("logit", mean, sd, logit, 1 / noise)
        binomial = successes @ true - trials @ jnp.logaddexp(0.0, true)
        numpyro.factor("data", norm.logpdf(true, mean, sd).sum() + binomial)

    return model
