"""Ordinary studies whose errors are not exchangeable. None has an effect unless one is planted."""

from dataclasses import replace

import numpy as np

from ..stats.arrays import Floats
from .noise import BOX, stationary_noise
from .sample import Sample

_FWHM_VOXELS = 3.06
_PLACES = np.argwhere(BOX)
_ONE_QUARTER = _PLACES[:, 0] < BOX.shape[0] // 4
_SQUARED_RADII = np.square(_PLACES - np.array(BOX.shape) // 2).sum(axis=1)

#: A (V,) effect with a peak of 1 in the middle of the box.
BLOB = np.exp(-_SQUARED_RADII / 18)


def with_effect(sample: Sample, height: float) -> Sample:
    """Plant the blob, as an effect of the first tested regressor."""
    return replace(sample, data=sample.data + height * np.outer(BLOB, sample.tested[0]))


def noise(rng: np.random.Generator, n_images: int) -> Floats:
    """Draw (V, n) Gaussian noise of variance 1 in the box."""
    return stationary_noise(rng, BOX, _FWHM_VOXELS, n_images)


def skewed(gaussian: Floats, strength: float) -> Floats:
    """Turn Gaussian values into log-normal ones of mean 0, variance 1 and a long tail below."""
    log_normal = np.exp(strength * gaussian - strength**2 / 2)
    return (1 - log_normal) / np.sqrt(np.expm1(strength**2))


def two_groups(rng: np.random.Generator) -> Sample:
    return Sample.two_groups(noise(rng, 24), 8)


def noisy_small_group(rng: np.random.Generator) -> Sample:
    return Sample.two_groups(noise(rng, 24) * np.repeat([2.0, 1.0], [8, 16]), 8)


def locally_noisy_group(rng: np.random.Generator) -> Sample:
    data = noise(rng, 24)
    data[_ONE_QUARTER, :8] *= 2.5
    return Sample.two_groups(data, 8)


def noisy_extremes(rng: np.random.Generator) -> Sample:
    score = rng.standard_normal(24)
    return Sample(noise(rng, 24) * (0.5 + np.abs(score)), [score], [np.ones(24)])


def outlying_covariate(rng: np.random.Generator) -> Sample:
    sample = Sample.two_groups(noise(rng, 10) * rng.lognormal(0, 0.3, 10), 5)
    return replace(sample, nuisance=[*sample.nuisance, np.r_[rng.standard_normal(9), 8]])


def skewed_unequal_groups(rng: np.random.Generator) -> Sample:
    return Sample.two_groups(-skewed(noise(rng, 24), 0.5), 6)


def mean(rng: np.random.Generator) -> Sample:
    return Sample.one_group(noise(rng, 20))


def unequal_subjects(rng: np.random.Generator) -> Sample:
    return Sample.one_group(noise(rng, 20) * rng.lognormal(0, 0.45, 20))


def skewed_mean(rng: np.random.Generator) -> Sample:
    return Sample.one_group(skewed(noise(rng, 20), 0.3))


def locally_skewed_mean(rng: np.random.Generator) -> Sample:
    data = noise(rng, 20)
    data[_ONE_QUARTER] = skewed(data[_ONE_QUARTER], 0.5)
    return Sample.one_group(data)


def visits(rng: np.random.Generator, tested: str) -> Sample:
    """18 subjects with one to four visits, each with a level and a slope of their own."""
    counts = 1 + np.arange(18) % 4
    subjects = np.repeat(np.arange(18), counts)
    time = np.concatenate([np.arange(count, dtype=float) for count in counts])
    levels, slopes = noise(rng, 18)[:, subjects], noise(rng, 18)[:, subjects]
    data = levels + 0.5 * time * slopes + 0.7 * noise(rng, len(time))
    group = rng.permutation(18)[subjects] % 2 - 0.5
    columns = {"group": group, "time": time - 1, "interaction": group * (time - 1)}
    return Sample(data, [columns.pop(tested)], [np.ones(len(time)), *columns.values()], subjects)


def within_factorial(rng: np.random.Generator) -> Sample:
    """Two by two within 14 subjects, who differ in their response to the tested factor."""
    subjects = np.repeat(np.arange(14), 4)
    a, b = np.tile([-1.0, -1, 1, 1], 14), np.tile([-1.0, 1], 28)
    levels, responses = noise(rng, 14)[:, subjects], noise(rng, 14)[:, subjects]
    data = levels + 0.7 * a * responses + noise(rng, 56)
    return Sample(data, [a], [b, a * b, *np.eye(14)[:, subjects]], subjects)


def skewed_mean_with_covariates(rng: np.random.Generator) -> Sample:
    age, sex = rng.standard_normal(24), np.tile([-0.5, 0.5], 12)
    return Sample(skewed(noise(rng, 24), 0.3), [np.ones(24)], [age - age.mean(), sex])


def three_groups(rng: np.random.Generator) -> Sample:
    """An F test of 6, 10 and 14 subjects, of whom the fewest are the noisiest."""
    groups = np.repeat([0, 1, 2], [6, 10, 14])
    data = noise(rng, 30) * np.array([2.0, 1.3, 1.0])[groups]
    return Sample(data, list(np.eye(3)[:2, groups]), [np.ones(30)])


def several_sites(rng: np.random.Generator) -> Sample:
    """Four sites that differ in their level, their noise and their share of patients."""
    sites = np.repeat(np.arange(4), [6, 8, 8, 10])
    sizes_and_patients = ((6, 3), (8, 4), (8, 2), (10, 1))
    patients = np.concatenate([np.arange(size) < count for size, count in sizes_and_patients])
    deviations = np.array([2.0, 1.5, 1.0, 0.8])[sites]
    data = 2 * noise(rng, 4)[:, sites] + noise(rng, 32) * deviations
    return Sample(data, [patients * 1.0], list(np.eye(4)[:, sites]))


def skewed_pairs(rng: np.random.Generator) -> Sample:
    """16 subjects whose change between two sessions is skewed."""
    subjects, after = np.repeat(np.arange(16), 2), np.tile([0.0, 1.0], 16)
    change = skewed(noise(rng, 16), 0.4)[:, subjects]
    data = noise(rng, 16)[:, subjects] + after * change + 0.3 * noise(rng, 32)
    return Sample(data, [after], list(np.eye(16)[:, subjects]), subjects)


def small_mask(rng: np.random.Generator) -> Sample:
    """A noisy small group in a ball of 123 voxels, or about 4 resels."""
    sample, inside = noisy_small_group(rng), _SQUARED_RADII <= 9
    return replace(sample, data=sample.data[inside], mask=inside.reshape(BOX.shape))
